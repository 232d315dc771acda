/** The objectives for which no public table fits, each beside cross-entropy in a scene made for it. */

import type { Choice } from '../../../shared/components/registry.js';
import { markdownTable, meanAndDeviation } from '../../../shared/format.js';
import { resolveTask, type Task } from '../../../shared/task/task.js';
import { evaluate } from '../../../shared/training/evaluate.js';
import { type ScenarioName, scenarioTask } from './scenarios.js';
import { train, withModel } from './trained.js';

const SEEDS: readonly number[] = [0, 1, 2];

type Entry = readonly [scenario: ScenarioName, objective: Choice, metric: string];

const LOWER_IS_BETTER: readonly string[] = ['tailMean', 'worstGroupLoss', 'forgetting', 'rateGap'];

const ENTRIES: readonly Entry[] = [
  ['rare', { name: 'sht-auc' }, 'auc'],
  ['rare', { name: 'roc-fairness' }, 'rateGap'],
  ...['kl-dro', 'kl-dro-constrained', 'cvar', 'oce', 'recover'].map((name): Entry => ['uneven', { name }, 'tailMean']),
  ['uneven', { name: 'group-dro' }, 'worstGroupLoss'],
  ['bags', { name: 'mil-pooling' }, 'bagAuc'],
  ['shifted', { name: 'drrho' }, 'tailMean'],
  ['shifted', { name: 'zero-forgetting', protect: ['old'] }, 'forgetting'],
];
const CROSS_ENTROPY: Choice = { name: 'cross-entropy' };

async function taskOf(scenario: ScenarioName, objective: Choice, seed: number): Promise<Task> {
  const start = scenario === 'shifted' ? (await train(await taskOf('even', CROSS_ENTROPY, seed))).path : undefined;
  return resolveTask({
    ...(await scenarioTask(scenario, seed)),
    objective,
    strategy: 'fedavg',
    rounds: 60,
    evaluateEvery: 60,
    earlyStopping: false,
    batchSize: scenario === 'even' ? 16 : 64,
    scaling: 'pixels',
    model: start ?? (objective.name === 'sht-auc' ? 'linear' : { name: 'mlp', hidden: [32] }),
  });
}

/** The metric of `target`, on its test rows, for the model that `objective` trains in its place. */
async function measure(objective: Choice, target: Task, metric: string): Promise<number> {
  const { path } = target.model;
  const reference = typeof path === 'string' ? await withModel(path, async ({ weights }) => weights) : undefined;
  return withModel((await train({ ...target, objective })).path, async ({ network, weights, read }) => {
    const metrics = await evaluate(network, target.objective, weights, await read(target.test), { reference });
    return Number(metrics[metric]);
  });
}

export async function scenesTable(): Promise<string> {
  const rows: string[][] = [];
  for (const [scenario, objective, metric] of ENTRIES) {
    const [own, plain]: number[][] = [[], []];
    for (const seed of SEEDS) {
      const target = await taskOf(scenario, objective, seed);
      own.push(await measure(target.objective, target, metric));
      plain.push(await measure(CROSS_ENTROPY, target, metric));
    }
    const shown = `${metric}${LOWER_IS_BETTER.includes(metric) ? ' ↓' : ''}`;
    rows.push([`\`${objective.name}\``, scenario, shown, meanAndDeviation(own, 3), meanAndDeviation(plain, 3)]);
  }
  return markdownTable(['Objective', 'Scene', 'Test metric', 'Its own', 'Cross-entropy'], rows);
}
