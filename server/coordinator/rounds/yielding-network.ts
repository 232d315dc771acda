import type { Network } from '../../../shared/engines/network.js';
import { yieldToEventLoop } from '../../../shared/event-loop.js';

const ROWS_PER_SLICE = 128;

/** Wraps a network so that it evaluates a large table in slices and yields to the event loop, which keeps sockets served. */
export function yieldingNetwork(network: Network): Network {
  const { inputSize, outputSize } = network;
  const outputs: Network['outputs'] = async (w, batch) => {
    // Dropout masks are drawn for a whole batch, so a seeded batch cannot be sliced.
    if (batch.seed !== undefined) return network.outputs(w, batch);
    const rows = batch.inputs.length / inputSize;
    const z = new Float32Array(rows * outputSize);
    for (let row = 0; row < rows; row += ROWS_PER_SLICE) {
      await yieldToEventLoop();
      const inputs = batch.inputs.subarray(row * inputSize, (row + ROWS_PER_SLICE) * inputSize);
      z.set(await network.outputs(w, { ...batch, inputs }), row * outputSize);
    }
    return z;
  };
  const overrides: Partial<Network> = {
    outputs,
    gradient: (...given) => yieldToEventLoop().then(() => network.gradient(...given)),
    hvp: (...given) => yieldToEventLoop().then(() => network.hvp(...given)),
    dispose: () => network.dispose(),
  };
  return new Proxy(network, { get: (target, key) => Reflect.get(key in overrides ? overrides : target, key) });
}
