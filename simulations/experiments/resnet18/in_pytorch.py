"""PyTorch's side of resnet18.ts. Needs torch, timm and onnx.

`export FILE SIDE` writes the pretrained network. `predict MODEL_DIR SIDE IMAGES` loads a run's model.onnx back into the module,
and prints the class probabilities of an IDX file's images as JSON.
"""
import json
import sys

import numpy as np
import onnx
import timm
import torch

NAME = "resnet18.a1_in1k"


def export(path: str, side: int) -> None:
    model = timm.create_model(NAME, pretrained=True).eval()
    example = (torch.zeros(1, 3, side, side),)
    torch.onnx.export(
        model, example, path, dynamo=False, do_constant_folding=False, input_names=["x"], dynamic_axes={"x": {0: "rows"}}
    )


def predict(folder: str, side: int, images: str) -> None:
    model = timm.create_model(NAME, num_classes=10).eval()
    weights = {t.name: torch.tensor(onnx.numpy_helper.to_array(t)) for t in onnx.load(f"{folder}/model.onnx").graph.initializer}
    missing, unexpected = model.load_state_dict(weights, strict=False)
    assert not unexpected and all(name.endswith("num_batches_tracked") for name in missing), (missing, unexpected)
    pixels = np.fromfile(images, np.uint8, offset=20).reshape(-1, side, side, 3)
    with open(f"{folder}/model.json") as file:
        scale = json.load(file)["userDefinedMetadata"]["steelyard"]["encoding"]["image"]
    x = (torch.tensor(pixels).permute(0, 3, 1, 2).float() - scale["center"]) / scale["spread"]
    with torch.no_grad():
        print(json.dumps(model(x).softmax(1).tolist()))


if sys.argv[1] == "export":
    export(sys.argv[2], int(sys.argv[3]))
else:
    predict(sys.argv[2], int(sys.argv[3]), sys.argv[4])
