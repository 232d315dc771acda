import { faultyWeight } from '../../../server/federation/summary.js';
import type { Choice } from '../../../shared/components/registry.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { runToOutcome } from '../../compare/outcome.js';
import type { TableCache } from '../../scenario/population.js';
import { cached } from '../support/cache.js';

export const SEEDS: readonly number[] = [0, 1, 2];

export interface Score {
  /** Test accuracy in percent. A run that diverged gives no model, and scores 0. */
  readonly accuracy: number;
  readonly faultyWeight: number;
}

const tables: TableCache = new Map();

/** One cached run on one thread. The strategy "oracle" is `fedavg` without the faulty clients. */
export function score(scenario: TaskInput, strategy: Choice, seed: number): Promise<Score> {
  const oracle = strategy.name === 'oracle';
  const task = resolveTask({
    ...scenario,
    seed,
    strategy: oracle ? 'fedavg' : strategy,
    simulation: { ...scenario.simulation, oracle },
  });
  return cached(`scoreboard/${strategy.name}`, task, async () => {
    const outcome = await runToOutcome(task, { workers: 1, tables });
    const summary = 'trace' in outcome ? outcome.trace.summary : undefined;
    const result = {
      accuracy: 100 * (summary?.test?.accuracy ?? 0),
      faultyWeight: summary ? faultyWeight(summary) : 0,
    };
    console.error(JSON.stringify({ strategy, faults: scenario.simulation?.faults, seed, ...result }));
    return result;
  });
}

export async function scores(scenario: (seed: number) => TaskInput, strategy: Choice): Promise<Score[]> {
  const results: Score[] = [];
  for (const seed of SEEDS) results.push(await score(scenario(seed), strategy, seed));
  return results;
}
