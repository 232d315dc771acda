"""Writes penalty-vectors.json: the penalty method of Yang's book (equations 4.75 to 4.77), in float64. Run it here."""
import json

import torch
from torch.nn.functional import binary_cross_entropy_with_logits, relu

torch.set_default_dtype(torch.float64)
torch.manual_seed(0)
PENALTY, ROWS = 5.0, 16


def draw(shift):
    y = torch.arange(ROWS) % 2
    return (torch.randn(ROWS, 3) + shift * (2 * y[:, None] - 1)).round(decimals=2), y.double()


def logistic(w, x, y):
    return binary_cross_entropy_with_logits(x @ w[:3] + w[3], y)


def hinge_pairs(w, x, y):
    s = x @ w[:3] + w[3]
    return relu(1 + s[y == 0][None] - s[y == 1][:, None]).mean()


validation, clients = draw(0.5), [draw(shift) for shift in (0.6, 0.3, -0.2)]
grad = torch.func.grad


def lower(w):
    return sum(logistic(w, *rows) for rows in clients) / len(clients)


first, second = torch.zeros(4), torch.zeros(4)
for _ in range(1500):
    first = first - 0.1 * PENALTY * grad(lower)(first)
    second = second - 0.1 * (grad(logistic)(second, *validation) + PENALTY * grad(lower)(second))

vectors = {
    "penalty": PENALTY,
    "validation": {"x": validation[0].tolist(), "y": validation[1].tolist()},
    "clients": [{"x": x.tolist(), "y": y.tolist()} for x, y in clients],
    "first": first.tolist(),
    "second": second.tolist(),
    "slopes": [PENALTY * float(logistic(second, *rows) - logistic(first, *rows)) for rows in clients],
    # At three times those weights, some pairs cross the hinge between the two models.
    "hinge": {
        "slope": PENALTY * float(hinge_pairs(3 * second, *clients[0]) - hinge_pairs(3 * first, *clients[0])),
        "product": (
            PENALTY * (grad(hinge_pairs)(3 * second, *clients[0]) - grad(hinge_pairs)(3 * first, *clients[0]))
        ).tolist(),
    },
}
with open("penalty-vectors.json", "w") as file:
    json.dump(vectors, file)
