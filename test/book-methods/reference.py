"""Writes test/vectors/book-methods.json: SCENT for extreme classification and GraphSAGE with feature momentum, in float64.

Both follow Yang, "Compositional Optimization for Advanced Machine Learning": Algorithm 26, and (6.104) with (6.105).
Every random draw is recorded in order, so that the test can give the same ones to a Trainer.
"""

import json
import math
import random
from pathlib import Path

import torch

torch.set_default_dtype(torch.float64)
torch.manual_seed(0)
random.seed(0)
STEPS, LR = 6, 0.3


def normal(*shape):
    return (0.7 * torch.randn(shape)).mul(64).round() / 64


def dense_weights(widths):
    return [normal(*shape).requires_grad_() for a, b in zip(widths, widths[1:]) for shape in [(a, b), (b,)]]


def flat(tensors):
    return [float(f"{value:.10g}") for tensor in tensors for value in tensor.flatten().tolist()]


def local_round(weights, rows, batch_size, loss_of, update):
    """A client's reply. `loss_of(batch, draw, tracked)` gives what to differentiate and the estimate of the objective."""
    draws = []

    def draw(bound, count):
        draws.append(random.sample(range(bound), count))
        return draws[-1]

    start, dual = [w.detach().clone() for w in weights], [normal(*w.shape) for w in weights]
    for step in range(STEPS):
        surrogate, value = loss_of(draw(rows, batch_size), draw, True)
        gradient = torch.autograd.grad(surrogate, weights)
        if step == 0:
            reply = {"loss": value.item(), "gradient": flat(gradient)}
            _, exact = loss_of(draw(rows, batch_size), draw, False)
            slopes = torch.autograd.grad(exact, weights, create_graph=True)
            reply["product"] = flat(torch.autograd.grad(slopes, weights, dual))
        with torch.no_grad():
            update(gradient)
    reply["move"] = flat(a - b for a, b in zip(start, weights))
    return {"weights": flat(start), "dual": flat(dual), "draws": draws, "reply": reply, "batchSize": batch_size}


def extreme_multiclass(uniform, log_alpha, factor):
    classes, size, widths = 50, 6, [3, 4]
    x, y = normal(10, 3), [7, 7, 7, 49, 0, 21, 21, 3, 30, 12]
    weights = dense_weights([*widths, classes])
    velocity = [torch.zeros_like(w) for w in weights]
    nu, touched = {}, []

    def loss_of(batch, draw, tracked):
        extra = draw(classes, uniform) if uniform else []
        logits = torch.relu(x[batch] @ weights[0] + weights[1]) @ weights[2] + weights[3]
        means = []
        for i, row in enumerate(batch):
            ratios = (logits[i] - logits[i, y[row]]).exp()
            others = [y[j] for j in batch if j != row]
            if uniform:
                # Importance sampling, with the row's own class counted exactly.
                expected = [(size - 1) * y.count(k) / (len(y) - 1) + uniform / classes for k in range(classes)]
                means.append((1 + sum(ratios[k] / expected[k] for k in others + extra if k != y[row])) / classes)
            else:
                means.append(ratios[others].mean())
        means = torch.stack(means)
        if not tracked:
            return None, means.log().mean()
        touched[:] = sorted({y[row] for row in batch} | set(extra))
        alpha = math.exp(log_alpha)
        for row, mean in zip(batch, means.tolist()):
            old = nu.get(row, math.log(mean))
            nu[row] = old + math.log1p(alpha * mean) - math.log1p(alpha * math.exp(old))
        now = torch.tensor([nu[row] for row in batch])
        return (means * (-now).exp()).mean(), now.mean() + math.log(classes)

    def update(gradient):
        for k, (w, v, z) in enumerate(zip(weights, velocity, gradient)):
            at, lr = ((..., touched), factor * LR) if k >= 2 else (..., LR)
            v[at] = 0.5 * v[at] + z[at]
            w[at] -= lr * v[at]

    case = local_round(weights, len(y), size, loss_of, update)
    options = {"uniformClasses": uniform, "logDualStep": log_alpha, "classLrFactor": factor}
    return {
        **case,
        "objective": {"name": "extreme-multiclass", **options},
        "optimizer": {"name": "momentum", "lr": LR, "momentum": 0.5},
        "widths": [*widths, classes],
        "inputs": x.tolist(),
        "labels": y,
        "state": {"nu": [nu.get(row) for row in range(len(y))]},
    }


def feature_momentum():
    widths, sampled, gamma = [3, 5, 4, 3], 2, 0.4
    x, y = normal(12, 3), [0, 1, 2, None, 1, None, 0, 2, 1, None, None, 0]
    edges = [(0, 1), (0, 2), (0, 3), (0, 5), (1, 2), (2, 9), (3, 4), (4, 5), (4, 6), (6, 7), (7, 9), (8, 9), (9, 10)]
    around = [sorted({a + b - v for a, b in edges if v in (a, b)}) for v in range(len(y))]
    labelled = [v for v, label in enumerate(y) if label is not None]
    weights = dense_weights(widths)
    state = {}

    def logits_of(nodes, draw, tracked):
        chosen, needed = {}, nodes
        for layer in (3, 2):
            chosen[layer] = {
                v: [around[v][k] for k in draw(len(around[v]), sampled)] if draw and len(around[v]) > sampled else around[v]
                for v in needed
            }
            needed = list(dict.fromkeys(u for v in needed for u in [v, *chosen[layer][v]]))
        # The inputs never change, so the first layer takes every neighbour and needs no tracker.
        h = {v: torch.relu(x[[v, *around[v]]].mean(0) @ weights[0] + weights[1]) for v in needed}
        for layer in (2, 3):
            below, h = h, {}
            for v, sample in chosen[layer].items():
                degree = len(around[v])
                mean = (below[v] + degree * sum(below[u] for u in sample) / max(1, len(sample))) / (degree + 1)
                if tracked:
                    state[layer, v] = (1 - gamma) * state.get((layer, v), mean.detach()) + gamma * mean.detach()
                    # The book's SOX estimator: the outer gradient at the average, times the sample's Jacobian.
                    mean = state[layer, v] + mean - mean.detach()
                z = mean @ weights[2 * layer - 2] + weights[2 * layer - 1]
                h[v] = z if layer == 3 else torch.relu(z)
        return torch.stack([h[v] for v in nodes])

    def loss_of(batch, draw, tracked):
        nodes = [labelled[row] for row in batch]
        loss = torch.nn.functional.cross_entropy(logits_of(nodes, draw, tracked), torch.tensor([y[v] for v in nodes]))
        return loss, loss

    def update(gradient):
        for w, z in zip(weights, gradient):
            w -= LR * z

    logits = flat([logits_of(list(range(len(y))), None, False)])
    case = local_round(weights, len(labelled), 4, loss_of, update)
    tables = {
        f"mean{layer}.{unit}": [state[layer, v][unit].item() if (layer, v) in state else None for v in range(len(y))]
        for layer in (2, 3)
        for unit in range(widths[layer - 1])
    }
    return {
        **case,
        "objective": {"name": "gnn-feature-momentum", "neighbours": sampled, "gamma": gamma},
        "optimizer": {"name": "sgd", "lr": LR},
        "widths": widths,
        "inputs": x.tolist(),
        "labels": y,
        "edges": edges,
        "logits": logits,
        "state": tables,
    }


cases = [extreme_multiclass(0, 0, 1), extreme_multiclass(5, 2, 3), feature_momentum()]
(Path(__file__).parent / "../vectors/book-methods.json").write_text(json.dumps({"steps": STEPS, "cases": cases}) + "\n")
