import { type Dataset, selectRows } from '../data/dataset.js';
import type { Random } from '../math/random.js';
import type { Batch, Objective } from './objective.js';

/**
 * Samples a training batch and the seed of its dropout masks. The objective's own sampler takes priority over
 * `nextRows`.
 */
export function drawBatch(
  objective: Objective,
  data: Dataset,
  size: number,
  random: Random,
  nextRows?: () => Int32Array,
  reuse?: Batch,
): Batch {
  const ids = objective.sample?.(data, size, random) ?? nextRows?.() ?? random.sample(data.rows, size);
  const batch: Batch = { ...selectRows(data, ids, reuse?.inputs), ids, seed: random.uint32(), source: data };
  return objective.augment?.(batch, random) ?? batch;
}
