import type { Choice } from '../../../shared/components/registry.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { tableTask } from '../support/sklearn-tables.js';

const ROUNDS = 100;

export const FLIPPED: Choice = { name: 'flipped-labels', share: 0.4 };

/** Fashion-MNIST at 14 x 14 over 20 label-skewed clients, half of them drawn each round. */
export function imageTask(...faults: Choice[]): TaskInput {
  const { train, test } = fashionMnist();
  return {
    test,
    shrink: 2,
    rounds: ROUNDS,
    evaluateEvery: ROUNDS,
    localSteps: 5,
    optimizer: { name: 'sgd', lr: 0.15 },
    model: { name: 'mlp', hidden: [32] },
    participation: { size: 10 },
    simulation: { train, partition: { name: 'dirichlet', clients: 20, alpha: 0.5 }, faults },
  };
}

function digitsTask(seed: number): TaskInput {
  const { label, test, validation, simulation } = tableTask('Digits', seed);
  return { ...imageTask(), shrink: 1, label, test, validation, simulation: { ...simulation, faults: [FLIPPED] } };
}

/** Each scenario's task for a seed. */
export const SCENARIOS: Readonly<Record<string, (seed: number) => TaskInput>> = {
  'None bad': () => imageTask(),
  '40% flipped': () => imageTask(FLIPPED),
  '70% flipped': () => imageTask({ ...FLIPPED, share: 0.7 }),
  '40% random labels': () => imageTask({ name: 'random-labels', share: 0.4 }),
  '40% flip midway': () => imageTask({ ...FLIPPED, from: ROUNDS / 2 }),
  'Table, 40% flipped': digitsTask,
  '30% sign flips': () => imageTask({ name: 'sign-flip', share: 0.3 }),
  '30% forgers': () => imageTask({ name: 'score-forger', share: 0.3 }),
};
