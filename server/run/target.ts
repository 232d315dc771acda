import { type Encoding, encodeTable, type Table } from '../../shared/data/index.js';
import { deviation } from '../../shared/math/statistics.js';
import { mean } from '../../shared/math/vectors.js';
import { squaredError } from '../../shared/objectives/squared-error.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';

/** Targets within this factor of unit size train well as they are. */
const NEAR_UNIT = 3;

/** Prices or counts would make the default step sizes diverge. A user's own model keeps the units that it was made for. */
export function fitTarget(task: Task, validation: Table, encoding: Encoding): Encoding['target'] {
  if (task.objective.name !== squaredError.name || task.scaling === 'none' || task.model.name === fileModel.name)
    return undefined;
  const values = [...encodeTable(validation, encoding).data.labels];
  const center = mean(values);
  const spread = deviation(values) || Math.abs(center) || 1;
  return Math.abs(center) <= NEAR_UNIT && spread <= NEAR_UNIT && spread >= 1 / NEAR_UNIT
    ? undefined
    : { center, spread };
}
