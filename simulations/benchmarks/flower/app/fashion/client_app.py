import torch
from fashion.shared import network, read_rows
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

app = ClientApp()


@app.train()
def train(message: Message, context: Context) -> Message:
    config = context.run_config
    pixels, labels = read_rows(f"{config['folder']}/sites/{context.node_config['partition-id']}.rows")
    model = network(config["model"], config["seed"])
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    # A deployed client is a new process in each round, so the network's seed would repeat its batches.
    seed = config["seed"], context.node_config["partition-id"], message.content["config"]["server-round"]
    random = torch.Generator().manual_seed(hash(seed))
    for _ in range(config["steps"]):
        rows = torch.randperm(len(labels), generator=random)[: config["batch"]]
        loss = torch.nn.functional.cross_entropy(model(pixels[rows] / 255), labels[rows])
        # Not torch.optim, whose imports each such process would pay for.
        for weight, gradient in zip(model.parameters(), torch.autograd.grad(loss, model.parameters()), strict=True):
            weight.data.sub_(gradient, alpha=config["lr"])
    metrics = MetricRecord({"num-examples": len(labels)})
    return Message(RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics}), reply_to=message)
