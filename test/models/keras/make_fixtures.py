"""Writes the Keras test files in ./files with Keras 3, Keras 2 and the TensorFlow.js converter.

    pip install tensorflow-cpu tf-keras && pip install --no-deps tensorflowjs
    python test/models/keras/make_fixtures.py
    pip install keras==3.4.1 && python test/models/keras/make_fixtures.py --older

Older versions of Keras 3 write masks as operations, and hand them on through recurrent layers.

Beside each model it stores Keras's own outputs for three rows, and the gradient of sum(sin(outputs)).
"""

import json
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

import keras
import numpy as np
import tensorflow as tf
import tf_keras

# The converter imports these for other formats than Keras's.
for unused in ("jax", "jax.experimental", "tensorflow_decision_forests", "tensorflow_hub"):
    sys.modules[unused] = MagicMock()
from tensorflowjs.converters import converter

FILES = Path(__file__).parent / "files"
TOKENS = np.array([[3, 1, 4, 2, 5], [2, 5, 0, 0, 0], [0, 1, 0, 3, 0]], "float32")


def stock(k: Any) -> Any:
    """Only what TensorFlow.js has too, with a frozen nested model and a shared layer."""
    n = k.layers
    base = k.Sequential([k.Input((6, 5, 2)), n.Conv2D(3, 2, activation="swish"), n.BatchNormalization()], name="base")
    base.trainable = False
    image = k.Input((6, 5, 2))
    x = n.ZeroPadding2D(((1, 0), (0, 2)))(base(image))
    x = n.ReLU(6.0)(n.BatchNormalization()(n.DepthwiseConv2D(2, strides=2, depth_multiplier=2)(x)))
    x = n.Reshape((3, 4))(n.SeparableConv2D(2, 2, padding="same")(n.Cropping2D(((0, 0), (1, 0)))(x)))
    x = n.Bidirectional(n.LSTM(2))(n.LeakyReLU(0.1)(x))
    shared = n.Dense(4, activation="gelu", kernel_regularizer=k.regularizers.L2(0.01))
    return k.Model(image, n.Dense(2)(n.Dropout(0.5)(x + shared(shared(x)) if k is keras else shared(shared(x)))))


def mobile(k: Any) -> Any:
    """The blocks of keras.applications.MobileNetV3, with its arithmetic on tensors."""
    n = k.layers
    image = k.Input((5, 5, 2))
    x = n.Normalization(mean=[0.1, -0.2], variance=[2.0, 0.5])(n.Rescaling(0.5, offset=-1.0)(image))
    x = n.Conv2D(4, 3, padding="same", groups=2, use_bias=False)(x)
    x = n.Activation("hard_swish" if k is keras else "hard_sigmoid")(n.GroupNormalization(2)(x))
    gate = n.Conv2D(4, 1, activation="hard_sigmoid")(n.GlobalAveragePooling2D(keepdims=True)(x))
    x = n.Multiply()([x, n.ReLU(6.0)(gate + 3.0) * (1.0 / 6.0)])
    x = 1.0 - n.PReLU(shared_axes=[1, 2])(x + n.DepthwiseConv2D(2, dilation_rate=2, padding="same")(x)) / 2.0
    return k.Model(image, n.Dense(2)(n.GlobalMaxPooling2D()(x)))


def series(k: Any) -> Any:
    n = k.layers
    layers = [
        n.Normalization(),
        n.Conv1D(3, 2, padding="causal", dilation_rate=2),
        n.GRU(3, return_sequences=True, go_backwards=True),
        n.LSTM(2, return_sequences=True),
        n.TimeDistributed(n.Dense(3, activation="tanh")),
        n.Permute((2, 1)),
        n.GRU(2, reset_after=False, recurrent_activation="hard_sigmoid"),
        n.RepeatVector(2),
        n.SimpleRNN(2),
    ]
    layers[0].adapt(np.random.default_rng(0).normal(1, 2, (9, 4, 2)))
    return k.Sequential([k.Input((4, 2)), *layers])


def masked(k: Any) -> Any:
    n = k.layers
    tokens = k.Input((5,), dtype="int32")
    x = n.Bidirectional(n.GRU(2, return_sequences=True))(n.Embedding(6, 3, mask_zero=True)(tokens))
    y = n.LSTM(2, return_sequences=True)(x)
    ends = [n.Flatten()(x), n.Flatten()(y), n.Bidirectional(n.SimpleRNN(2), merge_mode="ave")(y)]
    return k.Model(tokens, n.Dense(2)(n.Concatenate()(ends)))


def attention(k: Any) -> Any:
    n = k.layers
    tokens, extra = k.Input((5,), dtype="int32"), k.Input((4,))
    x = n.Embedding(6, 4, mask_zero=True)(tokens)
    x = n.LayerNormalization()(n.Add()([x, n.MultiHeadAttention(2, 3, dropout=0.1)(x, x)]))
    y = n.MultiHeadAttention(1, 2, value_dim=3)(x, value=x, use_causal_mask=True)
    a, b = n.GlobalAveragePooling1D()(y), n.Dense(4)(extra)
    merged = [n.Subtract()([a, b]), n.Average()([a, b]), n.Maximum()([a, b]), n.Dot(1, normalize=True)([a, b])]
    return k.Model([tokens, extra], n.Dense(2)(n.Concatenate()(merged)))


def transfer(k: Any) -> Any:
    """Keras's recipe for fine-tuning, a layer name that occurs twice, and operations on whole axes."""
    n = k.layers
    row = k.Input((3, 4))
    base = k.Model(row, n.Dropout(0.5)(n.BatchNormalization()(n.Dense(4, name="twin" if k is keras else None)(row))))
    head = k.Sequential([k.Input((4,)), n.Dense(2, name="twin")])
    rows = k.Input((3, 4))
    x = n.Dropout(0.2, noise_shape=(None, 1, 1))(base(base(rows, training=False), training=False))
    if k is keras:
        y = k.ops.gelu(k.ops.reshape(k.ops.transpose(x[:, 1:], (0, 2, 1)), (-1, 2, 4)))
        x = x[:, -1] * np.array([1, 2, 3, 4], "float32") - k.ops.mean(k.ops.square(y), axis=1)
    else:
        x = tf.reduce_mean(tf.nn.relu(x), axis=1)
    return k.Model(rows, head(x))


def text(k: Any) -> Any:
    """A mask that TensorFlow.js can follow too."""
    n = k.layers
    tokens = k.Input((5,), dtype="int32")
    return k.Model(tokens, n.Dense(2)(n.LSTM(2)(n.Dropout(0.1)(n.Embedding(6, 2, mask_zero=True)(tokens)))))


def rounded(values: Any) -> list[float]:
    return [float(f"{value:.7g}") for value in np.ravel(values)]


def prepare(k: Any, build: Callable[[Any], Any]) -> tuple[Any, dict[str, Any]]:
    """A model with seeded weights and an optimizer's state, and the values expected of it."""
    k.backend.clear_session()
    k.utils.set_random_seed(1)
    random = np.random.default_rng(1)
    model = build(k)
    parts = [
        TOKENS if "int" in str(given.dtype) else random.normal(size=(3, *given.shape[1:])).astype("float32")
        for given in model.inputs
    ]
    model.compile("sgd" if build is not stock else k.optimizers.SGD(momentum=0.9), "mse")
    model.optimizer.build(model.trainable_variables)
    for weight in model.weights:
        if "count" not in weight.name:
            values = random.normal(0, 0.6, weight.shape)
            weight.assign((0.5 + np.abs(values) if "variance" in weight.name else values).astype("float32"))
    for layer in model.layers:
        layer.finalize_state() if isinstance(layer, k.layers.Normalization) else None
    with tf.GradientTape() as tape:
        tensors = [tf.constant(part) for part in parts]
        outputs = model(tensors if len(tensors) > 1 else tensors[0], training=False)
        loss = tf.reduce_sum(tf.sin(outputs))
    gradients = tape.gradient(loss, model.trainable_weights)
    return model, {
        "inputs": rounded(np.concatenate([part.reshape(3, -1) for part in parts], axis=1)),
        "outputs": rounded(outputs),
        # A weight is known by its first value, since the formats name it differently.
        "gradients": [
            {"first": float(np.ravel(weight.numpy())[0]), "values": rounded(tf.convert_to_tensor(gradient))}
            for weight, gradient in zip(model.trainable_weights, gradients)
        ],
    }


def convert(model: Any, name: str, suffix: str, *options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        saved = f"{folder}/model{suffix}"
        model.save(saved)
        source = "keras" if suffix == ".h5" else "keras_keras"
        formats = [f"--input_format={source}", "--output_format=tfjs_layers_model"]
        converter.convert([*formats, *options, "--", saved, str(FILES / name)])


def write(k: Any, build: Callable[[Any], Any], version: str, *formats: str) -> None:
    name = f"{build.__name__}-{version}"
    model, expected = prepare(k, build)
    (FILES / f"{name}.expected.json").write_text(json.dumps(expected, separators=(",", ":")))
    if "keras" in formats:
        model.save(FILES / f"{name}.keras")
    if "h5" in formats:
        convert(model, f"{name}-h5", ".h5")
    if "zip" in formats:
        convert(model, f"{name}-zip", ".keras")
    if "quantized" in formats:
        options = ["--quantize_float16=*kernel", "--quantize_uint16=*bias", "--quantize_uint8"]
        convert(model, f"{name}-quantized", ".h5", *options)


def main() -> None:
    if "--older" in sys.argv:
        for build in (text, masked, attention, transfer):
            write(keras, build, "3.4", "h5")
        return
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    write(keras, stock, "3", "keras", "h5", "zip", "quantized")
    write(tf_keras, stock, "2", "keras", "h5")
    for build in (mobile, series, masked, attention, transfer):
        write(keras, build, "3", "keras", "h5")
        write(tf_keras, build, "2", "h5")


if __name__ == "__main__":
    main()
