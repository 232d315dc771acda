import * as ort from 'onnxruntime-web';

ort.env.wasm.numThreads = 1;

/** What onnxruntime gives for a batch of rows of the given shape, from a model with one input and one output. */
export async function runOnnx(file: Uint8Array, inputs: Float32Array, shape: readonly number[]) {
  const session = await ort.InferenceSession.create(file, { logSeverityLevel: 3 });
  try {
    const rows = inputs.length / shape.reduce((size, length) => size * length, 1);
    const results = await session.run({ [session.inputNames[0]]: new ort.Tensor('float32', inputs, [rows, ...shape]) });
    return results[session.outputNames[0]].data as Float32Array;
  } finally {
    await session.release();
  }
}
