"""Exports small seeded PyTorch models, with their outputs, gradients and Hessian-vector products in float64.

Run it with torch, torchvision, transformers, onnx and onnxscript installed: python make_fixtures.py [MODEL ...]
"""

import copy
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.attention import SDPBackend, sdpa_kernel
from torchvision.models import mobilenetv2, mobilenetv3, resnet
from torchvision.models.vision_transformer import VisionTransformer
from transformers import BertConfig, BertModel

FOLDER = Path(__file__).parent
ROWS = 3
Inputs = tuple[Tensor, ...]


def classifier(channels: int, *layers: nn.Module) -> nn.Module:
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Dropout(0.2), nn.Linear(channels, 3))


def residual() -> nn.Module:
    shortcut = nn.Sequential(nn.Conv2d(3, 4, 1, 2, bias=False), nn.BatchNorm2d(4))
    stem = [nn.Conv2d(2, 3, 3, 1, 1, bias=False), nn.BatchNorm2d(3), nn.ReLU(), nn.MaxPool2d(3, 2, 1)]
    return classifier(4, *stem, resnet.BasicBlock(3, 3), resnet.BasicBlock(3, 4, 2, shortcut))


def mobilenet_v2() -> nn.Module:
    return classifier(4, mobilenetv2.InvertedResidual(2, 4, 2, 3), mobilenetv2.InvertedResidual(4, 4, 1, 2))


def mobilenet_v3() -> nn.Module:
    config = mobilenetv3.InvertedResidualConfig(8, 3, 16, 8, True, "HS", 1, 1, 1.0)
    return classifier(8, nn.Conv2d(2, 8, 3, 2, 1), nn.SiLU(), mobilenetv3.InvertedResidual(config, nn.BatchNorm2d))


def normalizations() -> nn.Module:
    return nn.Sequential(
        *[nn.ReflectionPad2d(1), nn.Conv2d(2, 4, 3, dilation=2, groups=2), nn.GroupNorm(2, 4), nn.GELU("tanh")],
        *[nn.ZeroPad2d((1, 0, 0, 1)), nn.Conv2d(4, 3, 2), nn.InstanceNorm2d(3, affine=True), nn.PReLU(3)],
        *[nn.AvgPool2d(3, 2, 1), nn.Flatten(2), nn.Conv1d(3, 2, 3), nn.Flatten(), nn.LayerNorm(4), nn.Linear(4, 3)],
    )


class Recurrent(nn.Module):
    def __init__(self, cell: type[nn.LSTM] | type[nn.GRU]) -> None:
        super().__init__()
        self.embedding = nn.Embedding(7, 3)
        self.rnn = cell(3, 3, num_layers=2, bidirectional=True, batch_first=True)
        self.head = nn.Linear(9, 3)

    def forward(self, ids: Tensor) -> Tensor:
        steps, state = self.rnn(self.embedding(ids))
        hidden = state[0] if isinstance(state, tuple) else state
        return self.head(torch.cat([steps[:, -1], hidden[-1]], 1))


class Cells(nn.Module):
    """Takes its steps apart itself, and learns an initial state."""

    def __init__(self) -> None:
        super().__init__()
        self.cell = nn.LSTMCell(2, 3)
        self.lstm = nn.LSTM(4, 3, batch_first=True)
        self.start = nn.Parameter(torch.zeros(1, 1, 3))

    def forward(self, x: Tensor) -> Tensor:
        values, gates = x.cumsum(1).chunk(2, -1)
        state = None
        for step in (values * gates.sigmoid()).unbind(1):
            state = self.cell(step, state)
        start = self.start.expand(1, x.size(0), 3).contiguous()
        _, (_, last) = self.lstm(x, (start, start))
        return F.normalize(state[0] + last[0])


class Transformer(nn.Module):
    """Its head is tied to its embedding."""

    def __init__(self) -> None:
        super().__init__()
        self.embedding = nn.Embedding(7, 6)
        self.positions = nn.Parameter(torch.randn(1, 5, 6))
        layer = nn.TransformerEncoderLayer(6, 2, 8, activation="gelu", batch_first=True)
        self.encoder = nn.TransformerEncoder(layer, 2, enable_nested_tensor=False)

    def forward(self, ids: Tensor, mask: Tensor) -> Tensor:
        states = self.encoder(self.embedding(ids) + self.positions, src_key_padding_mask=mask == 0)
        kept = mask.unsqueeze(-1).to(states.dtype)
        return F.linear((states * kept).sum(1) / kept.sum(1).clamp(min=1e-9), self.embedding.weight)


class Bert(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        sizes = {"hidden_size": 6, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 8}
        self.bert = BertModel(BertConfig(vocab_size=7, max_position_embeddings=8, pad_token_id=None, **sizes))

    def forward(self, ids: Tensor, mask: Tensor) -> Tensor:
        return self.bert(input_ids=ids, attention_mask=mask).pooler_output


def images(channels: int = 2, side: int = 6) -> Inputs:
    return (torch.randn(ROWS, channels, side, side),)


def tokens() -> Inputs:
    return torch.randint(7, (ROWS, 5)), (torch.arange(5) < torch.tensor([[5], [3], [2]])).long()


MODELS: dict[str, Callable[[], tuple[nn.Module, Inputs]]] = {
    "residual": lambda: (residual(), images()),
    "mobilenet-v2": lambda: (mobilenet_v2(), images()),
    "mobilenet-v3": lambda: (mobilenet_v3(), images()),
    "normalizations": lambda: (normalizations(), images()),
    "lstm": lambda: (Recurrent(nn.LSTM), tokens()[:1]),
    "gru": lambda: (Recurrent(nn.GRU), tokens()[:1]),
    "cells": lambda: (Cells(), (torch.randn(ROWS, 2, 4),)),
    "transformer": lambda: (Transformer(), tokens()),
    "bert": lambda: (Bert(), tokens()),
    "vit": lambda: (VisionTransformer(4, 2, 1, 2, 6, 8, num_classes=3), images(3, 4)),
}

# The first two keep every name of the state_dict. The others are the exporters' defaults, with a fixed batch.
EXPORTS: dict[str, dict[str, Any]] = {
    "torchscript": {"dynamo": False, "do_constant_folding": False},
    "dynamo": {"dynamo": True, "optimize": False},
    "torchscript-folded": {"dynamo": False},
    "dynamo-folded": {"dynamo": True},
}
OPSETS = {"residual": 11, "mobilenet-v3": 11, "normalizations": 13, "lstm": 12, "transformer": 14}


def export(name: str, variant: str, model: nn.Module, inputs: Inputs) -> None:
    options = dict(EXPORTS[variant], input_names=[f"input{i}" for i in range(len(inputs))])
    if variant == "torchscript":
        options.update(dynamic_axes={key: {0: "batch"} for key in options["input_names"]})
        options.update(opset_version=OPSETS.get(name))
    elif variant == "dynamo":
        batch = torch.export.Dim("batch")
        options.update(dynamic_shapes=tuple({0: batch} for _ in inputs))
    elif variant == "dynamo-folded" and name != "cells":
        inputs = tuple(tensor[:1] for tensor in inputs)
        options.update(opset_version=23 if name in ("bert", "normalizations") else None)
    path = FOLDER / f"{name}.{variant}.onnx"
    torch.onnx.export(copy.deepcopy(model), inputs, path, external_data=False, verbose=False, **options)
    # Stack traces are most of a small file, and hold the paths of the machine that made it.
    proto = onnx.load(path)
    for owner in [proto.graph, *proto.functions]:
        for node in owner.node:
            node.ClearField("metadata_props")
            node.ClearField("doc_string")
    onnx.save(proto, path)


def rounded(tensor: Tensor) -> list[float]:
    return [float(f"{value:.7g}") for value in tensor.flatten().tolist()]


def expected(model: nn.Module, inputs: Inputs) -> dict[str, Any]:
    """Derivatives of sum(sin z). Element i of a weight with n elements has the direction cos(1.7 i + n)."""
    model = copy.deepcopy(model).double()
    for module in model.modules():
        if isinstance(module, nn.Hardsigmoid):
            # PyTorch's own has no second derivative.
            module.forward = lambda x: F.relu6(x + 3) / 6
    names, weights = zip(*model.named_parameters())
    with sdpa_kernel(SDPBackend.MATH):
        z = model(*(tensor.double() if tensor.is_floating_point() else tensor for tensor in inputs))
    gradients = torch.autograd.grad(z.sin().sum(), weights, create_graph=True)
    directions = [torch.cos(1.7 * torch.arange(w.numel()).double() + w.numel()).view_as(w) for w in weights]
    products = torch.autograd.grad(gradients, weights, directions)
    return {
        "inputs": torch.cat([tensor.flatten(1).double() for tensor in inputs], 1).flatten().tolist(),
        "z": rounded(z),
        "gradient": dict(zip(names, map(rounded, gradients))),
        "hvp": dict(zip(names, map(rounded, products))),
    }


def main() -> None:
    torch.set_num_threads(1)
    for name in sys.argv[1:] or MODELS:
        torch.manual_seed(0)
        model, inputs = MODELS[name]()
        for key, tensor in model.eval().state_dict().items():
            if tensor.is_floating_point():
                tensor.copy_(torch.rand_like(tensor) + 0.5 if "running_var" in key else torch.randn_like(tensor) / 2)
        (FOLDER / f"{name}.json").write_text(json.dumps(expected(model, inputs), separators=(",", ":")) + "\n")
        for variant in EXPORTS:
            export(name, variant, model, inputs)


if __name__ == "__main__":
    main()
