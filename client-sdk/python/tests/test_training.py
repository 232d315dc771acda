import http.server
import socket
import threading

import numpy as np
import onnx
import pytest
import torch
from torch import nn
from torch.utils.data import ConcatDataset, Subset

import steelyard
from steelyard import SteelyardError
from steelyard.messages import Fields
from steelyard.rows import Rows
from steelyard.training import Site, Trainer
from steelyard.weights import flatten

torch.manual_seed(0)
DATA = [(torch.randn(4), row % 3) for row in range(12)]
ENCODING = {"inputShape": [4], "classes": ["ash", "birch", "cedar"]}


def mlp(hidden=5):
    return nn.Sequential(nn.Linear(4, hidden), nn.Tanh(), nn.Linear(hidden, 3))


def briefing(module, frozen=(), encoding=None, **task):
    weights = [
        {"name": name, "shape": list(tensor.shape), "trainable": name not in frozen, "values": flatten([tensor])}
        for name, tensor in module.named_parameters()
    ]
    common = {"seed": 0, "localSteps": 2, "batchSize": 32, "objective": {"name": "cross-entropy"}}
    task = {**common, "optimizer": {"name": "sgd", "lr": 0.1}, **task}
    return Fields({"task": task, "encoding": {**ENCODING, **(encoding or {})}, "model": {"weights": weights}})


def work(weights, **fields):
    dual = np.sin(np.arange(len(weights), dtype=np.float32))
    return Fields({"round": 1, "parts": ["gradient", "product", "move"], "weights": weights, "dual": dual, **fields})


class Sequence(nn.Module):
    def __init__(self):
        super().__init__()
        self.recurrent = nn.LSTM(2, 4, batch_first=True)
        self.attention = nn.TransformerEncoderLayer(4, 2, 8, activation="gelu", batch_first=True)
        self.head = nn.Linear(4, 3)

    def forward(self, inputs):
        return self.head(self.attention(self.recurrent(inputs.view(-1, 2, 2))[0]).mean(1))


def test_the_product_is_exact_through_attention_and_recurrence():
    module = Sequence().double().eval()
    trainer, start = Trainer(Site("a", module, DATA), briefing(module)), flatten(list(module.parameters()))
    dual = work(start).values["dual"]
    ahead, behind = (trainer.train(work(start + step * dual))["gradient"] for step in (1e-4, -1e-4))
    product = trainer.train(work(start))["product"]
    assert np.linalg.norm(product - (ahead - behind) / 2e-4) < 1e-2 * np.linalg.norm(product)


def test_frozen_weights_come_from_the_coordinator_and_stay():
    theirs, own = mlp(), mlp()
    trainer = Trainer(Site("a", own, DATA), briefing(theirs, frozen=["0.weight", "0.bias"]))
    assert len(trainer.train(work(flatten(list(theirs[2].parameters()))))["move"]) == 18
    assert torch.equal(own[0].weight, theirs[0].weight)


def test_your_own_loss_and_optimizer_are_used():
    module = mlp()
    start, task = flatten(list(module.parameters())), briefing(module, localSteps=1)
    plain = Trainer(Site("a", module, DATA), task).train(work(start, wantsLabelStatistics=True))
    site = Site(
        "a", module, DATA, lambda z, y: 2 * nn.functional.cross_entropy(z, y), lambda w: torch.optim.SGD(w, 0.3)
    )
    own = Trainer(site, task).train(work(start, wantsLabelStatistics=True))
    for part, factor in {"gradient": 2, "product": 2, "move": 6}.items():
        np.testing.assert_allclose(own[part], factor * plain[part], atol=1e-5)
    # A mean has no scores for single rows.
    assert ("labelStatistics" in plain, "labelStatistics" in own) == (True, False)


def test_label_weights_choose_the_rows_and_evidence_can_be_withheld():
    module, seen = mlp(), set()

    def loss(logits, labels):
        seen.update(labels.tolist())
        return nn.functional.cross_entropy(logits, labels, reduction="none")

    trainer = Trainer(Site("a", module, DATA, loss, share_evidence=False), briefing(module))
    asked = {"parts": ["move"], "samplingByLabel": [1, 0, 1], "wantsLabelStatistics": True, "rowInspection": {}}
    assert trainer.train(work(flatten(list(module.parameters())), **asked)).keys() == {"rows", "loss", "move"}
    assert seen == {0, 2}


def test_what_is_not_finite_is_declined():
    module = mlp()
    trainer = Trainer(Site("a", module, [(torch.full((4,), torch.nan), 0)]), briefing(module))
    assert "not finite" in trainer.train(work(flatten(list(module.parameters()))))


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"objective": {"name": "auc"}}, 'objective "auc"'),
        ({"objective": {"name": "own"}}, "needs a loss"),
        ({"optimizer": {"name": "yogi"}}, 'optimizer "yogi"'),
        ({"optimizer": {"name": "sgd", "schedule": {"name": "cosine"}}}, "with a schedule"),
        ({"strategy": {"name": "scaffold"}}, 'strategy "scaffold"'),
        ({"privacy": {"unit": "row"}}, "row-level privacy"),
        ({"secureAggregation": {}}, "secure aggregation"),
        ({"encoding": {"features": [{"kind": "category", "name": "ward"}]}}, "these are not: ward"),
        ({"encoding": {"labels": []}}, "several labels"),
    ],
)
def test_a_task_that_cannot_be_honoured_is_refused_before_a_row_is_read(task, message):
    with pytest.raises(SteelyardError, match=message):
        Trainer(Site("a", mlp(), [None]), briefing(mlp(), **task))


def test_a_mismatch_lists_names_and_shapes():
    own = nn.Sequential(nn.Linear(4, 6), nn.Linear(6, 3))
    with pytest.raises(SteelyardError) as caught:
        Trainer(Site("a", own, DATA), briefing(mlp()))
    assert str(caught.value).splitlines()[1:4] == [
        "  Only in the coordinator's model: 2.weight [3, 5], 2.bias [3]",
        "  Only in your module: 1.weight [3, 6], 1.bias [3]",
        "  Other shapes: 0.weight is [6, 4] here and [5, 4] there, 0.bias is [6] here and [5] there",
    ]


def test_probabilities_are_refused():
    with pytest.raises(SteelyardError, match="softmax"):
        Trainer(Site("a", nn.Sequential(*mlp(), nn.Softmax(1)), DATA), briefing(mlp()))


class Folder(list):
    classes = ("birch", "cedar")


def split_folder(rows):
    return ConcatDataset([Subset(Folder(rows), [0, 1])])


@pytest.mark.parametrize(
    ("classes", "kind", "labels", "expected"),
    [
        (["ash", "birch", "cedar"], list, ["cedar", "ash"], [2, 0]),
        (["ash", "birch", "cedar"], list, [torch.tensor(2), np.int64(0)], [2, 0]),
        (["ash", "birch", "cedar"], Folder, [0, 1], [1, 2]),
        (["ash", "birch", "cedar"], Folder, ["cedar", "ash"], [2, 0]),
        (["ash", "birch", "cedar"], split_folder, [0, 1], [1, 2]),
        (["ash", "birch", "elm"], Folder, [0], [1]),
        (["0", "1"], Folder, [1, 0], [1, 0]),
        (["1", "10", "2"], list, [2, 10.0], [2, 1]),
    ],
)
def test_labels_are_read_as_the_manual_says(classes, kind, labels, expected):
    rows = Rows(kind((torch.zeros(4), label) for label in labels), Fields({**ENCODING, "classes": classes}))
    assert rows.labels.tolist() == expected


@pytest.mark.parametrize(
    ("classes", "data", "message"),
    [
        (["ash", "birch", "elm"], Folder(DATA[:2]), "labels cedar are not among"),
        (["-1", "0", "1"], DATA, "labels 2 are not among"),
        (["ash", "birch", "cedar"], ConcatDataset([Folder(DATA[:2]), DATA]), "number their classes differently"),
    ],
)
def test_a_label_is_never_taken_for_another_class(classes, data, message):
    with pytest.raises(SteelyardError, match=message):
        Rows(data, Fields({**ENCODING, "classes": classes}))


def table(spread=1, **encoding):
    features = [{"kind": "number", "name": name, "center": 0, "spread": spread, "fill": 6} for name in ("age", "pulse")]
    return Fields({"inputShape": [2], "label": "stay", "features": features, "columns": ["pulse", "age"], **encoding})


@pytest.mark.parametrize("spread", [1, 2])
@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        (None, [[6, -999], [-999, 99.9]]),
        ([-999, "n/a"], [[6, 6], [6, 99.9]]),
        ({"Pulse": ["-999", 99.9]}, [[6, 6], [-999, 6]]),
    ],
)
def test_empty_cells_are_filled_as_the_coordinator_fills_them(spread, missing, expected):
    data = [(torch.tensor([-999, torch.nan]), 1.0), (torch.tensor([99.9, -999]), 2.0)]
    inputs = Rows(data, table(spread, missing=missing)).inputs(np.arange(2))
    np.testing.assert_allclose(inputs * spread, expected, rtol=1e-6)


def test_unscaled_indices_stay_whole_numbers():
    assert Rows([(torch.tensor([3, 4]), 1.0)], table()).inputs(np.arange(1)).dtype == torch.int64


def test_a_missing_target_is_refused():
    with pytest.raises(SteelyardError, match="Row 0 has the label -999, which the task reads as missing"):
        Rows([(torch.zeros(2), -999.0)], table(missing={"stay": [-999]}))


def test_rows_that_the_module_cannot_take_are_described():
    with pytest.raises(SteelyardError, match=r"shape \[1, 4\] and torch.uint8"):
        Trainer(Site("a", mlp(), [(torch.zeros(4, dtype=torch.uint8), 0)]), briefing(mlp()))


def test_rounding_to_half_precision_is_no_move():
    theirs = mlp()
    trainer = Trainer(Site("a", mlp().bfloat16(), DATA), briefing(theirs, optimizer={"name": "sgd", "lr": 1e-12}))
    assert not trainer.train(work(flatten(list(theirs.parameters())), parts=["move"]))["move"].any()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no rows"),
        (torch.utils.data.DataLoader(DATA), "not a DataLoader"),
        ([(torch.zeros(5), 0)], r"Row 0 has an input of shape \[5\]"),
        ([DATA[0], (torch.zeros(4), torch.zeros(3))], "Row 1 of the data set must be"),
        ([(torch.zeros(4), "oak")], "labels oak are not among"),
    ],
)
def test_bad_rows_are_named(data, message):
    with pytest.raises(SteelyardError, match=message):
        Rows(data, Fields(ENCODING))


def test_an_export_keeps_the_names_and_the_mode(tmp_path):
    module = nn.Sequential(nn.Conv2d(1, 2, 3), nn.BatchNorm2d(2), nn.Flatten(), nn.Linear(8, 3))
    module(torch.randn(5, 1, 4, 4))
    steelyard.export_onnx(module, torch.zeros(1, 1, 4, 4), tmp_path / "net.onnx")
    graph = onnx.load(str(tmp_path / "net.onnx")).graph
    names = {tensor.name for tensor in graph.initializer} | {node.output[0] for node in graph.node}
    assert names >= module.state_dict().keys() - {"1.num_batches_tracked"}
    assert module.training


def test_an_address_where_nobody_answers_is_an_error(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(SteelyardError, match=r"No coordinator answers.*Connect call failed"):
            steelyard.join(url, model=mlp(), data=DATA, state=tmp_path, connect_timeout=0, progress=False)


def test_a_server_of_another_kind_is_named_by_its_status(tmp_path):
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        with pytest.raises(SteelyardError, match="HTTP status 501"):
            steelyard.join(url, model=mlp(), data=DATA, state=tmp_path, connect_timeout=0, progress=False)
