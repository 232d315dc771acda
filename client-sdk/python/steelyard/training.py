"""One round of local work: the gradient, the exact Hessian-vector product, and the move."""

import contextlib
import functools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from . import evidence
from .codec import Vector, quantize
from .errors import SteelyardError, listed, printable
from .losses import Loss, choose_loss
from .messages import Fields
from .optimizers import OwnOptimizer, TaskOptimizer, UserOptimizer
from .rows import Dataset, Rows
from .weights import Weights, flatten

PARTS = ("gradient", "product", "move")


@dataclass(frozen=True)
class Site:
    """What the user brings."""

    id: str
    module: nn.Module
    data: Dataset
    loss: Loss | None = None
    optimizer: OwnOptimizer | None = None
    share_evidence: bool = True


class Trainer:
    """Refuses a task that it cannot honour, before it reads a row."""

    def __init__(self, site: Site, briefing: Fields) -> None:
        task = briefing.part("task")
        _check_modes(task)
        self._site = site
        self._seed, self._steps, self._batch_size = (task.get(key, int) for key in ("seed", "localSteps", "batchSize"))
        self._loss = choose_loss(task.part("objective"), site.loss)
        self._weights = Weights(site.module, briefing.part("model"))
        self._optimizer = (
            TaskOptimizer(task.part("optimizer"), self._weights.trained)
            if site.optimizer is None
            else UserOptimizer(site.optimizer, self._weights.trained)
        )
        self._rows = Rows(site.data, briefing.part("encoding"))
        self._check_outputs()

    def load_final(self, finished: Fields) -> None:
        self._weights.load(finished.vector("weights", self._weights.size))

    def train(self, work: Fields) -> dict[str, object] | str:
        """Returns the reply, or the reason to decline."""
        parts = work.list_of("parts", str)
        if unknown := [part for part in parts if part not in PARTS]:
            raise SteelyardError(f"The strategy asks for {listed(unknown)}, which the Python client does not compute.")
        number = work.get("round", int)
        random = np.random.default_rng([abs(self._seed), zlib.crc32(self._site.id.encode()), number])
        with torch.enable_grad(), _twice_differentiable(self._site.module):
            summaries: dict[str, object] = {}
            if work.has("rowInspection") and self._site.share_evidence and self._rows.count >= evidence.MIN_ROWS:
                summaries["rowEvidence"] = self._inspect(work.part("rowInspection"))
            start = work.vector("weights", self._weights.size)
            self._weights.load(start)
            vectors: dict[str, Vector] = {}
            wants_statistics = work.has("wantsLabelStatistics") and self._site.share_evidence
            if "product" in parts or wants_statistics:
                # Without label weights, so that a class that has lost its weight is still measured.
                inputs, labels = self._batch(self._draw(random))
                outputs, scores = self._outputs(inputs), None
                if "product" in parts:
                    vectors["product"], scores = self._product(outputs, labels, work.vector("dual", len(start)))
                if wants_statistics and (scores is not None or "product" not in parts):
                    summaries["labelStatistics"] = evidence.label_statistics(self._rows, outputs, labels, scores)

            label_weights = work.list_of("samplingByLabel", float)
            self._optimizer.begin(number)
            # A module in half precision has rounded the weights, which is no part of its move.
            loaded = flatten(self._weights.trained)
            for step in range(self._steps if "move" in parts else 1):
                evaluate = functools.partial(self._gradient, *self._batch(self._draw(random, label_weights)))
                value, gradients = evaluate()
                if step == 0:
                    loss, vectors["gradient"] = float(value), flatten(gradients)
                if "move" in parts:
                    self._optimizer.step(gradients, evaluate)
            vectors["move"] = loaded - flatten(self._weights.trained)
        if not (math.isfinite(loss) and all(np.isfinite(vectors[part]).all() for part in parts)):
            return "its loss or its update is not finite"
        rounded = {part: _rounded(vectors[part], part, work, random) for part in parts}
        return {"rows": self._rows.count, "loss": loss, **rounded, **summaries}

    def _draw(self, random: np.random.Generator, label_weights: Sequence[float] = ()) -> NDArray[np.int64]:
        count = self._rows.count
        size = min(self._batch_size, count)
        chances = np.array(label_weights)[self._rows.labels.astype(int)] if label_weights else np.zeros(0)
        if chances.sum() > 0:
            return random.choice(count, size, p=chances / chances.sum())
        return random.choice(count, size, replace=False)

    def _batch(self, rows: NDArray[np.int64]) -> tuple[Tensor, Tensor]:
        like = self._weights.trained[0]
        inputs, labels = self._rows.inputs(rows), torch.from_numpy(self._rows.labels[rows])
        inputs = inputs.to(like) if inputs.is_floating_point() else inputs.to(like.device)
        # Targets get the outputs' shape, as PyTorch's losses expect.
        return inputs, labels.long().to(like.device) if self._rows.classes else labels.to(like)[:, None]

    def _outputs(self, inputs: Tensor) -> Tensor:
        outputs: object = self._site.module(inputs)
        if isinstance(outputs, dict):
            outputs = list(outputs.values())
        if isinstance(outputs, tuple | list):
            outputs = outputs[0]
        if not isinstance(outputs, Tensor):
            raise SteelyardError(f"The module must return a tensor, not a {type(outputs).__name__}.")
        rows: Tensor = outputs.reshape(len(inputs), -1)
        return rows

    def _check_outputs(self) -> None:
        """The coordinator takes a final softmax or sigmoid off its model, and would then train another function."""
        inputs, _ = self._batch(np.arange(min(8, self._rows.count)))
        try:
            with torch.no_grad():
                outputs = self._outputs(inputs)
        except (RuntimeError, IndexError) as error:
            raise SteelyardError(
                f"The module fails on a batch of the data, of shape {list(inputs.shape)} and {inputs.dtype}: {error}"
            ) from error
        sums_to_one = outputs.shape[1] > 1 and bool(outputs.ge(0).all() and outputs.sum(1).sub(1).abs().lt(1e-5).all())
        module = self._site.module
        ends_in_sigmoid = isinstance(module, nn.Sequential) and isinstance(module[-1], nn.Sigmoid)
        if self._rows.classes and (sums_to_one or ends_in_sigmoid):
            raise SteelyardError("The module returns probabilities. Remove its final softmax or sigmoid.")

    def _derivatives(self, value: Tensor, inputs: list[Tensor], create_graph: bool = False) -> list[Tensor]:
        found = torch.autograd.grad(value, inputs, create_graph=create_graph, allow_unused=True)
        return [torch.zeros_like(tensor) if part is None else part for part, tensor in zip(found, inputs, strict=True)]

    def _gradient(self, inputs: Tensor, labels: Tensor) -> tuple[Tensor, list[Tensor]]:
        loss = self._loss(self._outputs(inputs), labels).mean()
        return loss.detach(), self._derivatives(loss, self._weights.trained)

    def _product(self, outputs: Tensor, labels: Tensor, dual: Vector) -> tuple[Vector, Tensor | None]:
        """H lambda. Its derivative in a factor on each row's loss gives the rows' scores, if the loss has rows."""
        losses = self._loss(outputs, labels)
        factors = torch.ones_like(losses, requires_grad=True)
        gradients = self._derivatives((factors * losses).mean(), self._weights.trained, create_graph=True)
        slope = torch.stack([(a * b).sum() for a, b in zip(gradients, self._weights.split(dual), strict=True)]).sum()
        *product, scores = self._derivatives(slope, [*self._weights.trained, factors])
        return flatten(product), scores.mul(len(labels)) if scores.shape == (len(labels),) else None

    def _inspect(self, inspection: Fields) -> dict[str, object]:
        self._weights.load(inspection.vector("weights", self._weights.size))
        rows = evidence.evidence_rows(self._rows)
        outputs, inputs = [], []
        with torch.no_grad():
            for first in range(0, len(rows), self._batch_size):
                batch, _ = self._batch(rows[first : first + self._batch_size])
                outputs.append(self._outputs(batch).cpu().double())
                inputs.append(evidence.spread_inputs(batch))
        labels = torch.from_numpy(self._rows.labels[rows])
        return evidence.row_evidence(inspection, len(self._rows.classes), torch.cat(outputs), labels, torch.cat(inputs))


def _check_modes(task: Fields) -> None:
    modes = {
        "row-level privacy": task.has("privacy") and task.part("privacy").get("unit", str) != "client",
        "secure aggregation": task.has("secureAggregation"),
    }
    if task.has("strategy"):
        modes[f'the strategy "{printable(task.part("strategy").get("name", str))}"'] = True
    for name, is_on in modes.items():
        if is_on:
            raise SteelyardError(f"The task has {name}, which the Python client does not support.")


def _rounded(vector: Vector, part: str, work: Fields, random: np.random.Generator) -> object:
    keys = ("bits",) if part == "move" else ("bits", "scoringBits")
    bits = [work.get(key, int) for key in keys if work.has(key)]
    return quantize(vector, min(bits), random) if bits and set(bits) <= {8, 16} else vector


@contextlib.contextmanager
def _twice_differentiable(module: nn.Module) -> Iterator[None]:
    """Fused attention and cuDNN's recurrent layers have no second derivative."""
    with contextlib.ExitStack() as stack:
        if any(isinstance(layer, nn.RNNBase) for layer in module.modules()):
            stack.enter_context(torch.backends.cudnn.flags(enabled=False))
        with contextlib.suppress(ImportError):
            from torch.nn.attention import SDPBackend, sdpa_kernel

            stack.enter_context(sdpa_kernel(SDPBackend.MATH))
        yield
