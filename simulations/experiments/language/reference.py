"""DFT and DisCO in float64, from sections 6.6.2 and 6.6.3 of Yang's "Compositional Optimization for Advanced Machine
Learning". Reads the steps of simulations/support/language-steps.ts, and takes only their tokens and weights.

python reference.py tiny|HUB_ID < request.json > results.json
"""

import json
import math
import sys

import onnx
import torch

request = json.load(sys.stdin)
options = request["options"]
tau = options["temperature"]
is_tiny = sys.argv[1] == "tiny"
if is_tiny:
    sys.path.insert(0, "examples/language")
    from make_tiny_model import LENGTH, TinyModel

    model = TinyModel()
else:
    from transformers import AutoModelForCausalLM

    model = AutoModelForCausalLM.from_pretrained(sys.argv[1], attn_implementation="eager", use_cache=False)
stored = onnx.load(request["path"]).graph.initializer
model.load_state_dict({t.name: torch.tensor(onnx.numpy_helper.to_array(t)) for t in stored}, strict=False)
model = model.double().eval().requires_grad_(False)


def vector(values):
    return torch.tensor(values, dtype=torch.float64)


def adapted(w):
    """W + A B for each adapter, in W's layout."""
    shapes = [adapter["shape"] for adapter in request["adapters"]]
    parts = [part.view(shape) for part, shape in zip(w.split([math.prod(shape) for shape in shapes]), shapes)]
    names = [adapter["name"].removesuffix(".lora_A") for adapter in request["adapters"][::2]]
    changes = [b.T @ a if len(a) == len(b) else a @ b for a, b in zip(parts[::2], parts[1::2])]
    return {name: model.get_parameter(name) + change for name, change in zip(names, changes)}


def log_policy(weights, tokens):
    ids = torch.tensor([tokens + [0] * (LENGTH - len(tokens)) if is_tiny else tokens])
    if is_tiny:
        return torch.func.functional_call(model, weights, (ids, (torch.arange(LENGTH) < len(tokens))[None]))[0].log_softmax(-1)
    return torch.func.functional_call(model, weights, (ids,)).logits[0].log_softmax(-1)


def token_logs(weights, x, y):
    return log_policy(weights, x + y)[torch.arange(len(y)) + len(x) - 1, y]


u = {}


def dft(weights, step):
    """The estimate of (6.69), a loss whose gradient is (6.73), and (6.69) on the batch."""
    terms = []
    for row in step["prompts"]:
        x, poor = row["prompt"], row["samples"][1:]

        def s(y, x=x):
            logs = token_logs(weights, x, y)
            return logs.mean() if options["perToken"] else logs.sum()

        g = torch.stack([(s(y) / tau).exp() / token_logs({}, x, y).sum().exp() for y in poor]).mean()
        # (6.72), except that a first visit takes the batch's mean where the book starts from 1.
        u[row["id"]] = (1 - options["gamma"]) * u.get(row["id"], g.item()) + options["gamma"] * g.item()
        good, tracked = s(row["answer"]), u[row["id"]]
        terms.append(torch.stack([-good + tau * math.log(tracked), -good + tau * g / tracked, -good + tau * g.log()]))
    return torch.stack(terms).mean(0)


def is_right(y, row):
    given, wanted = ([token for token in answer if token != row["endToken"]] for answer in (y, row["answer"]))
    return {"exact": given, "start": given[: len(wanted)]}[options["match"]] == wanted


def pair_risk(logs, rewards):
    """(6.81) or (6.82) for one prompt."""
    s = torch.stack([own.mean() for own in logs])
    if rewards.all() or not rewards.any():
        return 0 * s.sum()
    t = s[~rewards][None, :] - s[rewards][:, None]
    losses = (1 + t.exp()).log() if options["surrogate"] == "logistic" else (options["margin"] + t).relu() ** 2
    return losses.mean() if options["risk"] == "auc" else (tau * (losses / tau).exp().mean(1).log()).mean()


def disco(weights, step):
    """(6.85). Its reported value is shifted to the share of wrong samples at the old weights."""
    old_weights = adapted(vector(step["old"]))
    risks, shifts, log_ratios = [], [], []
    for row in step["prompts"]:
        rewards = torch.tensor([is_right(y, row) for y in row["samples"]])
        new, old = ([token_logs(at, row["prompt"], y) for y in row["samples"]] for at in (weights, old_weights))
        risks.append(pair_risk(new, rewards))
        shifts.append((~rewards).double().mean() - pair_risk(old, rewards))
        log_ratios.append(torch.cat(new) - torch.cat(old))
    r = torch.cat(log_ratios)
    kl = (r.exp() - 1 - r).mean()
    loss = torch.stack(risks).mean() + options["penalty"] * (kl - options["maxKl"]).relu() ** 2
    print(f"KL {kl:.4f}, prompts with both outcomes {sum(bool(risk) for risk in risks)}", file=sys.stderr)
    return loss + torch.stack(shifts).mean(), loss, loss


results = []
for step in request["steps"]:
    w = vector(step["w"]).requires_grad_()
    weights = adapted(w)
    value, tracked, exact = {"dft": dft, "disco": disco}[options["name"]](weights, step)
    (gradient,) = torch.autograd.grad(tracked, w, retain_graph=True)
    (slope,) = torch.autograd.grad(exact, w, create_graph=True)
    (product,) = torch.autograd.grad(slope @ vector(step["v"]), w)
    x = step["prompts"][0]["prompt"]
    found = {"next": log_policy(weights, x)[len(x) - 1], "gradient": gradient, "product": product}
    results.append({"value": value.item(), **{name: [float(f"{x:.7g}") for x in own.tolist()] for name, own in found.items()}})
json.dump(results, sys.stdout)
