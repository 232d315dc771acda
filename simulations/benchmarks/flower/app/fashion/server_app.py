import json

import torch
from fashion.shared import network
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp, strategy

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    config = context.run_config

    def save(number: int, arrays: ArrayRecord) -> None:
        torch.save(arrays.to_torch_state_dict(), f"{config['folder']}/out/round-{number}.pt")

    options = json.loads(config["options"])
    rule = getattr(strategy, config["strategy"])(fraction_evaluate=0.0, min_train_nodes=config["sites"], **options)
    start = ArrayRecord(network(config["model"], config["seed"]).state_dict())
    rule.start(grid, start, num_rounds=config["rounds"], evaluate_fn=save)
