"""`export NAME SEED` writes net.onnx. `score NAME FILE` tests either framework's weights on test.rows."""

import json
import sys

import torch
from fashion.shared import network, read_rows

command, name, argument = sys.argv[1:]
if command == "export":
    import steelyard

    steelyard.export_onnx(network(name, int(argument)), torch.zeros(1, 1, 28, 28), "net.onnx")
else:
    sizes = {}
    if argument.endswith(".onnx"):
        import onnx

        stored = onnx.load(argument).graph.initializer
        weights = {tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor)) for tensor in stored}
    else:
        from flwr.app import ArrayRecord

        weights = torch.load(argument)
        sizes["recordBytes"] = ArrayRecord(weights).count_bytes()
    model = network(name, 0)
    model.load_state_dict(weights)
    pixels, labels = read_rows("test.rows")
    with torch.no_grad():
        accuracy = float(model(pixels / 255).argmax(1).eq(labels).double().mean())
    print(json.dumps({"accuracy": accuracy, **sizes}))
