/** The work of torch_baseline.py, for the wasm engine. It runs in Node and in a page. */

import { createModel } from '../../shared/index.js';
import { Random } from '../../shared/math/random.js';
import { median } from '../../shared/math/statistics.js';
import { flatWeights, type ModelDefinition, withWeights } from '../../shared/model/definition.js';
import { type Preset, presetModel } from '../../shared/model/presets.js';

export type ModelName = 'mlp' | 'lenet5';

/** Median milliseconds. `hvp` is null where the library cannot compute one. */
export interface Timing {
  readonly gradient: number;
  readonly hvp: number | null;
}

export interface Workload {
  readonly definition: ModelDefinition;
  readonly w: Float32Array;
  readonly v: Float32Array;
  /** One for the gradient, and another for the Hessian-vector product. */
  readonly batches: readonly { inputs: Float32Array; labels: Float32Array }[];
}

export const ROWS = 64;
export const IMAGE: readonly number[] = [28, 28, 1];
export const CLASSES = 10;
const REPEATS = 61;
const PRESETS: Readonly<Record<ModelName, Preset>> = {
  mlp: { name: 'mlp', hidden: [128], activation: 'relu' },
  lenet5: { name: 'lenet5' },
};

export function workload(name: ModelName, seed: number): Workload {
  const random = new Random(seed, 'engine benchmark');
  const preset = presetModel(
    PRESETS[name],
    { inputShape: [...IMAGE], outputSize: CLASSES, finalActivation: 'linear' },
    seed,
  );
  const w = flatWeights(preset).map(() => 0.08 * random.normal());
  const batches = [0, 1].map(() => ({
    inputs: Float32Array.from({ length: ROWS * IMAGE[0] * IMAGE[1] }, () => random.uniform()),
    labels: Float32Array.from({ length: ROWS }, (_, row) => row % CLASSES),
  }));
  return { definition: withWeights(preset, w), w, v: w.map(() => random.normal()), batches };
}

export async function medianMs(repeats: number, run: () => unknown): Promise<number> {
  const times: number[] = [];
  while (times.length < repeats) {
    const start = performance.now();
    await run();
    times.push(performance.now() - start);
  }
  return median(times);
}

/** Through the public interface, with the objective, every copy, and a new array for each result. */
export async function timeWasm(name: ModelName, seed: number): Promise<Timing> {
  const { definition, w, v, batches } = workload(name, seed);
  const model = await createModel(definition, { engine: 'wasm', threads: 1 });
  const gradient = await medianMs(REPEATS, () => model.loss({ name: 'cross-entropy' }, batches[0]).evaluate(w));
  const hvp = await medianMs(REPEATS, () => model.loss({ name: 'cross-entropy' }, batches[1]).hvp(w, v));
  model.dispose();
  return { gradient, hvp };
}
