import type { ClientSummary } from '../../../server/federation/summary.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { runToOutcome } from '../../compare/outcome.js';
import { cached } from '../support/cache.js';
import { type Scenario, titleOf } from './scenarios.js';
import { siteFiles } from './site-files.js';

export const SEEDS: readonly number[] = [0, 1, 2];
export const TUNING_SEED = 100;

/** A strategy with its settings. With `ideal` it gets no faulty site or row. */
export type Method = Pick<
  TaskInput,
  'strategy' | 'objective' | 'serverOptimizer' | 'secureAggregation' | 'compression'
> & {
  readonly ideal?: boolean;
};

export interface Score {
  /** The data set's metric on the test rows, in percent. A run that diverged gives no model, and scores 0. */
  readonly points: number;
  readonly clients: readonly ClientSummary[];
}

/** One cached run on one thread. */
export async function score(scenario: Scenario, { ideal, ...method }: Method, seed: number): Promise<Score> {
  const files = await siteFiles(scenario, seed);
  const task = resolveTask({ ...(ideal && scenario.share ? files.idealTask : files.task), ...method });
  return cached(`scoreboard/${task.strategy.name}`, task, async () => {
    const outcome = await runToOutcome(task, { workers: 1 });
    const { test, clients = [] } = 'trace' in outcome ? outcome.trace.summary : {};
    const metrics = { accuracy: test?.accuracy, AUC: test?.auc, 'R²': test && 1 - test.loss / files.variance };
    const points = Math.max(0, 100 * (metrics[scenario.data.metric] ?? 0));
    console.error(`${titleOf(scenario)}, seed ${seed}, ${JSON.stringify({ ideal, ...method })}: ${points.toFixed(1)}`);
    return { points, clients };
  });
}

export async function scores(scenario: Scenario, method: Method): Promise<Score[]> {
  const results: Score[] = [];
  for (const seed of SEEDS) results.push(await score(scenario, method, seed));
  return results;
}
