import { selectRows } from '../../shared/data/dataset.js';
import { Random } from '../../shared/math/random.js';
import type { RunContext } from '../run/context.js';

/** Enough to know a mean within 5% of a standard deviation. */
const MAX_ROWS = 512;

/** Sets the statistics of batch normalization in each model from the validation rows, so that no client has a say. */
export async function calibrate({ network, validation, task }: RunContext, ...models: Float32Array[]): Promise<void> {
  if (network.updateBatchNorm === undefined) return;
  const random = new Random(task.seed, 'calibration');
  const { inputs } =
    validation.rows <= MAX_ROWS
      ? validation
      : selectRows(
          validation,
          Int32Array.from({ length: MAX_ROWS }, () => random.below(validation.rows)),
        );
  for (const w of models) await network.updateBatchNorm(w, inputs);
}
