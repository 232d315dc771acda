import type { Network } from '../../../shared/engines/network.js';
import { yieldToEventLoop } from '../../../shared/event-loop.js';

const ROWS_AT_ONCE = 128;

/** The same network, which evaluates a large table in slices and lets the event loop turn between calls. */
export function yieldingNetwork(network: Network): Network {
  const { inputSize, outputSize } = network;
  const outputs: Network['outputs'] = async (w, batch) => {
    // Dropout masks belong to a whole batch.
    if (batch.seed !== undefined) return network.outputs(w, batch);
    const rows = batch.inputs.length / inputSize;
    const z = new Float32Array(rows * outputSize);
    for (let row = 0; row < rows; row += ROWS_AT_ONCE) {
      await yieldToEventLoop();
      const inputs = batch.inputs.subarray(row * inputSize, (row + ROWS_AT_ONCE) * inputSize);
      z.set(await network.outputs(w, { ...batch, inputs }), row * outputSize);
    }
    return z;
  };
  const replaced: Partial<Network> = {
    outputs,
    gradient: (...given) => yieldToEventLoop().then(() => network.gradient(...given)),
    hvp: (...given) => yieldToEventLoop().then(() => network.hvp(...given)),
    dispose: () => network.dispose(),
  };
  return new Proxy(network, { get: (target, key) => Reflect.get(key in replaced ? replaced : target, key) });
}
