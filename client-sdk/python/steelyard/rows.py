"""A user's data set, with its inputs and labels encoded as the coordinator encodes its validation rows."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import ConcatDataset, Subset

from .errors import SteelyardError, listed
from .messages import Fields


class Dataset(Protocol):
    """A map-style data set of (input, label) pairs."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Sequence[object]: ...


class Rows:
    """`labels` are class indices, or scaled numbers where `classes` is empty."""

    def __init__(self, data: Dataset, encoding: Fields) -> None:
        if not hasattr(data, "__len__") or not hasattr(data, "__getitem__"):
            raise SteelyardError("The data must be a map-style Dataset, not a DataLoader or an iterator.")
        if len(data) == 0:
            raise SteelyardError("The data set has no rows.")
        self._data = data
        self._size = math.prod(encoding.list_of("inputShape", int))
        self._scale = _column_scaling(encoding)
        self.count = len(data)
        self.classes = encoding.list_of("classes", str)
        given = [self._read(row)[1] for row in range(self.count)]
        self.labels = _class_indices(given, data, encoding) if self.classes else _targets(given, encoding)

    def inputs(self, rows: NDArray[np.int64]) -> Tensor:
        batch = torch.stack([self._read(row)[0] for row in rows.tolist()])
        return self._scale(batch) if self._scale else batch

    def _read(self, row: int) -> tuple[Tensor, object]:
        item = self._data[row]
        try:
            given, label = item
            inputs = torch.as_tensor(given)
            if isinstance(label, Tensor | np.ndarray | np.generic):
                label = label.item()
        except (TypeError, ValueError, RuntimeError) as error:
            raise SteelyardError(
                f"Row {row} of the data set must be one input tensor and one label: {error}"
            ) from error
        if inputs.numel() != self._size:
            raise SteelyardError(
                f"Row {row} has an input of shape {list(inputs.shape)}, but the task's rows have {self._size} values."
            )
        return inputs, label


def _column_scaling(encoding: Fields) -> Callable[[Tensor], Tensor] | None:
    """None for images."""
    for key, name in {"encoder": "a pretrained encoder", "labels": "several labels a row"}.items():
        if encoding.has(key):
            raise SteelyardError(f"The task has {name}, which the Python client does not support.")
    features, columns = encoding.parts("features"), encoding.list_of("columns", str)
    if others := [feature.get("name", str) for feature in features if feature.get("kind", str) != "number"]:
        raise SteelyardError(f"The Python client reads only numeric columns, and these are not: {listed(others)}.")
    if not features:
        return None
    places = {name: place for place, name in enumerate(columns)}
    order = [places[feature.get("name", str)] for feature in features]
    center, spread, knee, limit, fill = (
        torch.tensor([feature.number(key, default) for feature in features], dtype=torch.float64)
        for key, default in (("center", 0.0), ("spread", 1.0), ("knee", 0.0), ("limit", math.inf), ("fill", 0.0))
    )
    is_plain = not (center.any() or knee.any() or limit.isfinite().any()) and bool(spread.eq(1).all())
    codes = [_missing_codes(encoding, feature.get("name", str)) for feature in features]
    # NaN equals nothing, so it pads the shorter lists.
    padded = [own + [math.nan] * (max(map(len, codes)) - len(own)) for own in codes]
    missing = torch.tensor(padded, dtype=torch.float64)

    def scale(batch: Tensor) -> Tensor:
        values: Tensor = batch.reshape(len(batch), -1).cpu().double()[:, order]
        # A code such as 99.9 was rounded with the rest of its row.
        rounded = missing.to(batch.dtype).double() if batch.is_floating_point() else missing
        values = torch.where(values.isnan() | values[..., None].eq(rounded).any(2), fill, values)
        if not is_plain:
            values = torch.where(knee.gt(0), values.div(knee).asinh(), values)
            values = values.sub(center).div(spread).clamp(-limit, limit)
        # Unscaled whole numbers stay so, since they may be the indices of an embedding.
        keeps_type = is_plain and bool(values.frac().eq(0).all())
        scaled: Tensor = (values.to(batch.dtype) if keeps_type else values).reshape(batch.shape)
        return scaled

    return scale


def _missing_codes(encoding: Fields, column: str) -> list[float]:
    """The numbers that the task's `missing` reads as an empty cell of this column."""

    def key(name: object) -> str:
        return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())

    if isinstance(encoding.values.get("missing"), dict):
        by_column = encoding.part("missing")
        names = [str(name) for name in by_column.values if key(name) == key(column)]
        codes = by_column.list_of(names[0], object) if names else []
    else:
        codes = encoding.list_of("missing", object)
    return [number for code in codes if (number := _number(str(code))) is not None]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _own_classes(data: object) -> list[str]:
    """The names by which a data set numbers its classes. `random_split` and `+` hide them in the parts."""
    own: object = getattr(data, "classes", None)
    if isinstance(own, list | tuple):
        return [str(name) for name in own]
    parts = [data.dataset] if isinstance(data, Subset) else data.datasets if isinstance(data, ConcatDataset) else []
    first, *others = [_own_classes(part) for part in parts] or [[]]
    if any(names != first for names in others):
        raise SteelyardError("The parts of the data set number their classes differently. Give each label as a name.")
    return first


def _class_indices(given: list[object], data: Dataset, encoding: Fields) -> NDArray[np.float64]:
    """Names come first, since a site's own numbering may leave classes out."""
    classes = encoding.list_of("classes", str)
    places = {**dict.fromkeys(encoding.list_of("rest", str), 0), **{name: k for k, name in enumerate(classes)}}
    texts = [str(int(label) if isinstance(label, float) and label.is_integer() else label) for label in given]
    if not any(isinstance(label, str) for label in given):
        own = _own_classes(data)
        # Names that have nothing in common with the coordinator's, such as MNIST's "0 - zero", tell nothing.
        if any(name in places for name in own):
            names = {str(k): name for k, name in enumerate(own)}
            texts = [names.get(text, f"number {text}") for text in texts]
        elif all(_number(name) is None for name in classes):
            places = {**{str(k): k for k in range(len(classes))}, **places}
    if unknown := sorted(set(texts) - places.keys()):
        raise SteelyardError(
            f"The labels {listed(unknown)} are not among the coordinator's classes: {listed(classes)}."
        )
    return np.array([places[text] for text in texts], np.float64)


def _targets(given: list[object], encoding: Fields) -> NDArray[np.float64]:
    codes = _missing_codes(encoding, encoding.get("label", str)) if encoding.has("missing") else []
    for row, label in enumerate(given):
        if not isinstance(label, int | float) or not math.isfinite(label):
            raise SteelyardError(f"Row {row} has the label {label!r}, but the task predicts a number.")
        if any(np.float32(label) == np.float32(code) for code in codes):
            raise SteelyardError(f"Row {row} has the label {label:g}, which the task reads as missing. Leave it out.")
    target = encoding.part("target") if encoding.has("target") else Fields({})
    return (np.array(given, np.float64) - target.number("center", 0.0)) / target.number("spread", 1.0)
