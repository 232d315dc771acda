"""The networks and the reader of rows. Both frameworks' programs use them, so neither's lines include them."""

import functools

import numpy as np
import torch
from torch import Tensor, nn


@functools.cache
def network(name: str, seed: int) -> nn.Module:
    torch.manual_seed(seed)
    if name == "mlp":
        return nn.Sequential(nn.Flatten(), nn.Linear(784, 64), nn.ReLU(), nn.Linear(64, 10))
    features = [nn.Conv2d(1, 6, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2)]
    head = [nn.Linear(256, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU(), nn.Linear(84, 10)]
    return nn.Sequential(*features, nn.Flatten(), *head)


@functools.cache
def read_rows(path: str) -> tuple[Tensor, Tensor]:
    """Pixels from 0 to 255, and labels. A process reads each file once."""
    rows = torch.from_numpy(np.fromfile(path, np.uint8).reshape(-1, 785))
    return rows[:, :-1].reshape(-1, 1, 28, 28), rows[:, -1].long()
