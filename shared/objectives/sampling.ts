import { type Dataset, selectRows } from '../data/dataset.js';
import type { Random } from '../math/random.js';
import type { Batch, Objective } from './objective.js';

/** One training batch as the objective wants it, with the seed of its dropout masks. Its own sampler overrides `nextRows`. */
export function drawBatch(
  objective: Objective,
  data: Dataset,
  size: number,
  random: Random,
  nextRows?: () => Int32Array,
  spent?: Batch,
): Batch {
  const ids = objective.sample?.(data, size, random) ?? nextRows?.() ?? random.sample(data.rows, size);
  const batch: Batch = { ...selectRows(data, ids, spent?.inputs), ids, seed: random.uint32(), source: data };
  return objective.augment?.(batch, random) ?? batch;
}
