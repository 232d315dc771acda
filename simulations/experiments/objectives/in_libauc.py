"""Trains LibAUC's methods on the pooled rows in a folder, and prints each one's scores of the test rows.

Each has the default MLP, and gets two weight decays. The validation AUC chooses between them, and chooses the step.
"""

import json
import sys

import numpy as np
import torch
from libauc import losses, optimizers
from sklearn.metrics import roc_auc_score

STEPS, CHECK_EVERY, PATIENCE, HALF_BATCH = 3000, 50, 500, 32
WEIGHT_DECAYS = (1e-4, 3e-3)


def read(part):
    labels = torch.from_numpy(np.fromfile(f"{sys.argv[1]}/{part}.labels", np.float32))
    return torch.from_numpy(np.fromfile(f"{sys.argv[1]}/{part}.inputs", np.float32)).view(len(labels), -1), labels


def method(name, weights, rows, decay):
    if name == "AUCM":
        loss = losses.AUCMLoss()
        optimizer = optimizers.PESG(weights, loss_fn=loss, lr=0.1, weight_decay=decay, verbose=False)
        return lambda scores, labels, _: loss(scores, labels), optimizer
    loss = {"SOAP": losses.APLoss, "SOPAs": losses.pAUC_DRO_Loss, "SOTAs": losses.tpAUC_KL_Loss}[name](rows)
    return loss, getattr(optimizers, name)(weights, lr=1e-3, mode="adam", weight_decay=decay, verbose=False)


def train(name, decay):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(inputs.shape[1], 128), torch.nn.ReLU(), torch.nn.Linear(128, 1))
    loss, optimizer = method(name, model.parameters(), len(labels), decay)
    classes = [torch.where(labels == label)[0] for label in (1, 0)]
    best = (0.0, 0, [])
    for step in range(1, STEPS + 1):
        ids = torch.cat([rows[torch.randperm(len(rows))[:HALF_BATCH]] for rows in classes])
        optimizer.zero_grad()
        loss(model(inputs[ids]).sigmoid(), labels[ids], ids).backward()
        optimizer.step()
        if step % CHECK_EVERY == 0:
            with torch.no_grad():
                area = roc_auc_score(validation[1], model(validation[0]))
                if area > best[0]:
                    best = (area, step, model(test[0]).flatten().tolist())
            if step - best[1] >= PATIENCE:
                break
    return best


torch.set_num_threads(1)
(inputs, labels), validation, test = map(read, ("train", "validation", "test"))
names = ("AUCM", "SOAP", "SOPAs", "SOTAs")
print(json.dumps({name: max(train(name, decay) for decay in WEIGHT_DECAYS)[2] for name in names}))
