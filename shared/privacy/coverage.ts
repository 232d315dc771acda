// What the guarantee for rows covers. The coordinator checks a task against this, and so does each device.
import type { Encoding } from '../data/encoding.js';
import type { Network } from '../engines/network.js';
import { sizeOf } from '../math/shapes.js';
import { crossEntropy } from '../objectives/cross-entropy.js';
import { squaredError } from '../objectives/squared-error.js';
import type { Need } from '../optimizers/optimizer.js';
import { optimizers } from '../optimizers/registry.js';
import type { ClientTask } from '../round/work.js';
import { quoted } from '../text.js';

/** Each is a sum over rows, so that clipping bounds what one row changes. */
const OBJECTIVES: readonly string[] = [crossEntropy.name, squaredError.name];

const UNCOVERED_NEEDS: Partial<Readonly<Record<Need, string>>> = {
  value: "reads the loss's value",
  hvp: 'takes Hessian-vector products',
  'second-gradient': 'takes a second gradient on each batch',
  rollouts: 'draws its own batches',
  epochLength: 'visits the rows in epochs, and not by Poisson sampling',
  'fixed-order': 'visits the rows in a fixed order, and not by Poisson sampling',
};

/** Why row-level privacy does not cover the task, if it does not. It completes "Row-level privacy ...". */
export function rowPrivacyObjection({
  objective,
  optimizer,
  strategy,
}: Pick<ClientTask, 'objective' | 'optimizer' | 'strategy'>): string | undefined {
  if (!OBJECTIVES.includes(objective.name)) {
    return (
      `does not cover the objective ${quoted(objective.name)}: clipping bounds a row's effect only in a plain sum of ` +
      'row losses, without pairs, lists or batch statistics. Use "cross-entropy" or "squared-error".'
    );
  }
  const need = optimizers.get(optimizer.name).needs?.find((name) => UNCOVERED_NEEDS[name]);
  if (need) {
    return `does not cover the optimizer ${quoted(optimizer.name)}, which ${UNCOVERED_NEEDS[need]}. Use "sgd", "momentum" or "adam".`;
  }
  if (strategy && strategy.name !== 'fedprox') {
    return `does not cover the strategy ${quoted(strategy.name)}, which needs more than a model update from each client. Use "primal-dual" or "fedavg".`;
  }
  return undefined;
}

/** With other sizes one row would be clipped as several, or its labels would meet another row's outputs. */
export function modelObjection(
  { inputSize, outputSize }: Pick<Network, 'inputSize' | 'outputSize'>,
  { inputShape, labels }: Encoding,
): string | undefined {
  if (inputSize !== sizeOf(inputShape))
    return `does not cover this model, which takes ${inputSize} inputs, and a row has ${sizeOf(inputShape)}.`;
  if (labels && labels.length !== outputSize)
    return `does not cover this model, which has ${outputSize} outputs, and a row has ${labels.length} labels.`;
  return undefined;
}
