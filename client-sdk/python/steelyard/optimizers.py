"""The task's local optimizer, or the user's own."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim import Optimizer

from .errors import SteelyardError, printable
from .messages import Fields

OwnOptimizer = Optimizer | Callable[[list[Tensor]], Optimizer]


class TaskOptimizer:
    """SGD or Adam, as docs/optimizers.md states them."""

    def __init__(self, options: Fields, weights: list[Tensor]) -> None:
        name = options.get("name", str)
        if name not in ("sgd", "adam") or options.has("schedule"):
            wanted = f'the optimizer "{printable(name)}"{" with a schedule" if options.has("schedule") else ""}'
            raise SteelyardError(
                f"The task has {wanted}. The Python client knows sgd and adam. For another, give join an optimizer."
            )
        self._options = options
        self._weights = weights
        self._is_adam = name == "adam"
        self._round = -1
        self._moments: dict[str, list[Tensor]] = {}
        self._steps = {"m": 0, "v": 0}

    def begin(self, number: int) -> None:
        """Adam's momentum starts afresh in each round, and its second moments after a missed one."""
        for key in ("m",) if number == self._round + 1 else ("m", "v", "peak"):
            self._moments[key] = [torch.zeros_like(weight) for weight in self._weights if self._is_adam]
            self._steps[key] = 0
        self._round = number

    def step(self, gradients: list[Tensor], _evaluate: Callable[[], tuple[Tensor, list[Tensor]]]) -> None:
        number = self._options.number
        factor = 1.0
        if self._options.has("clipGradient"):
            norm = float(torch.stack([gradient.norm().cpu() for gradient in gradients]).norm())
            factor = number("clipGradient") / max(norm, number("clipGradient"))
        self._steps = {key: count + 1 for key, count in self._steps.items()}
        with torch.no_grad():
            for i, (weight, gradient) in enumerate(zip(self._weights, gradients, strict=True)):
                direction = gradient.mul(factor).add_(weight, alpha=number("weightDecay", 0.0))
                weight.sub_(self._adam(i, direction) if self._is_adam else direction, alpha=number("lr"))

    def _adam(self, i: int, gradient: Tensor) -> Tensor:
        beta1, beta2, eps = (self._options.number(key) for key in ("beta1", "beta2", "eps"))
        m, v, peak = (self._moments[key][i] for key in ("m", "v", "peak"))
        m.lerp_(gradient, 1 - beta1)
        v.lerp_(gradient.square(), 1 - beta2)
        if self._options.get("amsgrad", bool):
            v = torch.maximum(peak, v, out=peak)
        scale = v.div(1 - beta2 ** self._steps["v"]).sqrt_().add_(eps)
        direction: Tensor = m.div(1 - beta1 ** self._steps["m"]).div_(scale)
        return direction


class UserOptimizer:
    """A `torch.optim` optimizer. It keeps its state from round to round."""

    def __init__(self, given: OwnOptimizer, weights: list[Tensor]) -> None:
        self._optimizer = given if isinstance(given, Optimizer) else given(weights)
        self._weights = weights
        stepped = {id(tensor) for group in self._optimizer.param_groups for tensor in group["params"]}
        if not any(id(weight) in stepped for weight in weights):
            raise SteelyardError("The optimizer holds none of the weights that the task trains.")

    def begin(self, number: int) -> None:
        self._optimizer.zero_grad(set_to_none=True)

    def step(self, gradients: list[Tensor], evaluate: Callable[[], tuple[Tensor, list[Tensor]]]) -> None:
        def closure() -> float:
            loss, fresh = evaluate()
            self._set(fresh)
            return float(loss)

        self._set(gradients)
        # Any other optimizer would call the closure once, for the gradient that it has already.
        self._optimizer.step(closure) if isinstance(self._optimizer, torch.optim.LBFGS) else self._optimizer.step()

    def _set(self, gradients: list[Tensor]) -> None:
        for weight, gradient in zip(self._weights, gradients, strict=True):
            weight.grad = gradient.clone()
