"""Exports a causal language model from the Hugging Face hub, with its tokenizer.

python export_model.py distilbert/distilgpt2 FOLDER [TOKENS]
"""

import sys

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

name, folder, tokens = sys.argv[1], sys.argv[2], int(sys.argv[3]) if len(sys.argv) > 3 else 32
AutoTokenizer.from_pretrained(name).save_pretrained(folder)
model = AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32, attn_implementation="eager", use_cache=False)
ids = torch.zeros(1, tokens, dtype=torch.int64)
torch.onnx.export(model.eval(), (ids,), f"{folder}/model.onnx", dynamo=True, optimize=False)
