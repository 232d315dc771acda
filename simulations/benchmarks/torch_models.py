"""The networks of models.ts in plain PyTorch, so that Debian's package runs them too.

`export DIR` writes each as ONNX. `time NAME LAYOUT` answers each line of its input with one line of JSON: the milliseconds of a
gradient and of a Hessian-vector product, on one thread at batch 16, and the peak memory so far.
"""
import inspect
import json
import os
import resource
import sys
import time
from typing import Callable

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
import torch
import torch.nn.functional as F
from torch import Tensor, nn

ROWS, CLASSES = 16, 10


def convolution(inputs: int, outputs: int, size: int, stride: int = 1, groups: int = 1) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, size, stride, size // 2, groups=groups, bias=False), nn.BatchNorm2d(outputs)]


def classifier(layers: list[nn.Module], width: int) -> nn.Module:
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(width, CLASSES))


class Residual(nn.Module):
    def __init__(self, body: list[nn.Module], shortcut: list[nn.Module]) -> None:
        super().__init__()
        self.body, self.shortcut = nn.Sequential(*body), nn.Sequential(*shortcut)

    def forward(self, x: Tensor) -> Tensor:
        return self.body(x) + self.shortcut(x)


def resnet18() -> nn.Module:
    layers, width = [*convolution(3, 64, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1)], 64
    for outputs in (64, 64, 128, 128, 256, 256, 512, 512):
        stride = outputs // width
        body = [*convolution(width, outputs, 3, stride), nn.ReLU(), *convolution(outputs, outputs, 3)]
        layers += [Residual(body, convolution(width, outputs, 1, stride) if stride > 1 else []), nn.ReLU()]
        width = outputs
    return classifier(layers, width)


def mobilenet_v2() -> nn.Module:
    layers, width = [*convolution(3, 32, 3, 2), nn.ReLU6()], 32
    # Sandler et al. 2018, table 2: expansion, channels, blocks and first stride.
    stages = [(1, 16, 1, 1), (6, 24, 2, 2), (6, 32, 3, 2), (6, 64, 4, 2), (6, 96, 3, 1), (6, 160, 3, 2), (6, 320, 1, 1)]
    for expansion, outputs, blocks, first_stride in stages:
        for block in range(blocks):
            wide = width * expansion
            body = [*convolution(width, wide, 1), nn.ReLU6()] if expansion > 1 else []
            body += [*convolution(wide, wide, 3, 1 if block else first_stride, wide), nn.ReLU6()]
            body += convolution(wide, outputs, 1)
            layers += [Residual(body, [])] if block else body
            width = outputs
    return classifier([*layers, *convolution(width, 1280, 1), nn.ReLU6()], 1280)


class Lstm(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm, self.head = nn.LSTM(64, 128, batch_first=True), nn.Linear(128, CLASSES)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.lstm(x)[0][:, -1])


class EncoderLayer(nn.Module):
    """Attention is written out, since PyTorch's fused kernel has no second derivative."""

    def __init__(self) -> None:
        super().__init__()
        self.query, self.key, self.value, self.mix = (nn.Linear(384, 384) for _ in range(4))
        self.feed_forward = nn.Sequential(nn.Linear(384, 1536), nn.GELU(), nn.Linear(1536, 384))
        self.first_norm, self.second_norm = nn.LayerNorm(384), nn.LayerNorm(384)

    def forward(self, x: Tensor, mask: Tensor) -> Tensor:
        q, k, v = (part(x).reshape(-1, 64, 12, 32).transpose(1, 2) for part in (self.query, self.key, self.value))
        shares = (q @ k.transpose(2, 3) / 32**0.5 + mask).softmax(3)
        x = self.first_norm(x + self.mix((shares @ v).transpose(1, 2).reshape(-1, 64, 384)))
        return self.second_norm(x + self.feed_forward(x))


class MiniLm(nn.Module):
    """The sizes of all-MiniLM-L6-v2. Token 0 is padding."""

    def __init__(self) -> None:
        super().__init__()
        self.tokens, self.positions = nn.Embedding(30522, 384), nn.Parameter(torch.randn(64, 384))
        self.norm, self.head = nn.LayerNorm(384), nn.Linear(384, CLASSES)
        self.layers = nn.ModuleList(EncoderLayer() for _ in range(6))

    def forward(self, ids: Tensor) -> Tensor:
        mask = (ids == 0).float().reshape(-1, 1, 1, 64) * -1e9
        x = self.norm(self.tokens(ids) + self.positions)
        for layer in self.layers:
            x = layer(x, mask)
        return self.head(x.mean(1))


MODELS: dict[str, tuple[Callable[[], nn.Module], Callable[[], Tensor]]] = {
    "mobilenet": (mobilenet_v2, lambda: torch.rand(ROWS, 3, 224, 224)),
    "lstm": (Lstm, lambda: torch.rand(ROWS, 50, 64)),
    "resnet18": (resnet18, lambda: torch.rand(ROWS, 3, 224, 224)),
    "minilm": (MiniLm, lambda: torch.randint(1, 30522, (ROWS, 64))),
}


def build(name: str) -> tuple[nn.Module, Tensor]:
    torch.manual_seed(1)
    make, draw = MODELS[name]
    model, x = make(), draw()
    # Statistics of real activations, as a pretrained network has. Without them deep layers underflow and run slowly.
    norms = [layer for layer in model.modules() if isinstance(layer, nn.BatchNorm2d)]
    for layer in norms:
        layer.momentum = 1.0
    if norms:
        with torch.no_grad():
            model(x[:2])
    return model.eval(), x


def export(folder: str) -> None:
    older = {"dynamo": False} if "dynamo" in inspect.signature(torch.onnx.export).parameters else {}
    for name in MODELS:
        model, x = build(name)
        # Folding would take the batch normalization layers out, and so spare the wasm engine work that PyTorch does.
        options = {"do_constant_folding": False, "input_names": ["x"], "dynamic_axes": {"x": {0: "rows"}}}
        torch.onnx.export(model, (x[:1],), os.path.join(folder, f"{name}.onnx"), opset_version=17, **options, **older)


def serve(name: str, layout: str) -> None:
    model, x = build(name)
    if layout == "channels-last":
        model, x = model.to(memory_format=torch.channels_last), x.contiguous(memory_format=torch.channels_last)
    w, y = list(model.parameters()), torch.arange(ROWS) % CLASSES
    v = [torch.randn_like(part) for part in w]

    def gradient(graph: bool = False) -> tuple[Tensor, ...]:
        return torch.autograd.grad(F.cross_entropy(model(x), y), w, create_graph=graph)

    for _ in sys.stdin:
        start = time.perf_counter()
        gradient()
        torch.autograd.grad(gradient(True), w, v)
        ms = (time.perf_counter() - start) * 1e3
        print(json.dumps({"ms": ms, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}), flush=True)


torch.set_num_threads(1)
if sys.argv[1] == "export":
    export(sys.argv[2])
else:
    serve(sys.argv[2], sys.argv[3])
