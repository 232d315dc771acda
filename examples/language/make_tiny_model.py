"""Makes tiny/: a causal transformer of two blocks, briefly pretrained on made-up help-desk tickets.

It learns the form of an answer, an action and a thing. In half of its texts the action is random. In the others it
follows the symptom, by a rule that agrees with tickets.json for a quarter of the symptoms. Needs torch and onnx.
"""

import json
import random
from pathlib import Path

import torch
from torch import nn

HERE = Path(__file__).parent
TICKETS = json.loads((HERE / "tickets.json").read_text())
SYMPTOMS = sum(TICKETS["symptoms"].values(), [])
PHRASES = ["is ?", *TICKETS["openings"], *TICKETS["things"], *TICKETS["symptoms"], *SYMPTOMS, *TICKETS["times"]]
VOCABULARY = ["<end>", "<unknown>", *sorted(set(" ".join(PHRASES).split()))]
LENGTH, WIDTH, HEADS = 12, 32, 4


class Block(nn.Module):
    def __init__(self):
        super().__init__()
        self.norm1, self.norm2 = nn.LayerNorm(WIDTH), nn.LayerNorm(WIDTH)
        self.qkv, self.out = nn.Linear(WIDTH, 3 * WIDTH), nn.Linear(WIDTH, WIDTH)
        self.up, self.down = nn.Linear(WIDTH, 2 * WIDTH), nn.Linear(2 * WIDTH, WIDTH)

    def forward(self, x, hidden):
        q, k, v = (part.unflatten(-1, (HEADS, -1)).transpose(1, 2) for part in self.qkv(self.norm1(x)).split(WIDTH, -1))
        scores = (q @ k.transpose(2, 3) * (WIDTH // HEADS) ** -0.5).masked_fill(hidden, float("-inf"))
        x = x + self.out((scores.softmax(-1) @ v).transpose(1, 2).flatten(2))
        return x + self.down(nn.functional.gelu(self.up(self.norm2(x))))


class TinyModel(nn.Module):
    def __init__(self):
        super().__init__()
        self.tokens = nn.Parameter(0.2 * torch.randn(len(VOCABULARY), WIDTH))
        self.positions = nn.Parameter(0.2 * torch.randn(LENGTH, WIDTH))
        self.blocks = nn.ModuleList([Block(), Block()])
        self.norm = nn.LayerNorm(WIDTH)

    def forward(self, input_ids, attention_mask):
        hidden = torch.ones(LENGTH, LENGTH, dtype=torch.bool).triu(1) | (attention_mask == 0)[:, None, None]
        x = nn.functional.embedding(input_ids, self.tokens) + self.positions
        for block in self.blocks:
            x = block(x, hidden)
        return self.norm(x) @ self.tokens.T


def ticket():
    pick = random.choice
    thing, symptom, actions = pick(TICKETS["things"]), pick(SYMPTOMS), list(TICKETS["symptoms"])
    index = SYMPTOMS.index(symptom)
    action = pick([pick(actions), actions[(index // 3 + index) % len(actions)]])
    text = f"{pick(TICKETS['openings'])} {thing} is {symptom} {pick(TICKETS['times'])} ? {action} {thing}"
    ids = [VOCABULARY.index(word) for word in text.split()]
    return ids + [0] * (LENGTH - len(ids))


def write_tokenizer(folder):
    vocab = {word: index for index, word in enumerate(VOCABULARY)}
    model = {"type": "WordPiece", "unk_token": "<unknown>", "continuing_subword_prefix": "##", "vocab": vocab}
    tokenizer = {
        "added_tokens": [],
        "normalizer": {"type": "Lowercase"},
        "pre_tokenizer": {"type": "Whitespace"},
        "post_processor": None,
        "decoder": {"type": "WordPiece", "prefix": "##", "cleanup": False},
        "model": {**model, "max_input_chars_per_word": 100},
    }
    for name, contents in [("tokenizer.json", tokenizer), ("tokenizer_config.json", {"eos_token": "<end>"})]:
        (folder / name).write_text(json.dumps(contents, indent=2) + "\n")


if __name__ == "__main__":
    random.seed(0)
    torch.manual_seed(0)
    model = TinyModel()
    optimizer = torch.optim.AdamW(model.parameters(), 0.005)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.05, 800)
    for _ in range(800):
        ids = torch.tensor([ticket() for _ in range(64)])
        loss = nn.functional.cross_entropy(model(ids, torch.ones_like(ids))[:, :-1].transpose(1, 2), ids[:, 1:])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    folder = HERE / "tiny"
    folder.mkdir(exist_ok=True)
    write_tokenizer(folder)
    example, names = (ids[:1], torch.ones_like(ids[:1])), ["input_ids", "attention_mask"]
    torch.onnx.export(
        model.eval(), example, folder / "model.onnx", input_names=names, dynamo=False, do_constant_folding=False
    )
