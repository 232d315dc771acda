import { faultyWeight } from '../../../server/run/summary.js';
import type { Choice } from '../../../shared/components/registry.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { runToOutcome } from '../../compare/outcome.js';
import type { TableCache } from '../../scenario/population.js';
import { kept } from '../support/cache.js';

export const SEEDS: readonly number[] = [0, 1, 2];

export interface Score {
  /** Test accuracy in percent. A run that diverged gives no model, and scores 0. */
  readonly accuracy: number;
  readonly faultyWeight: number;
}

const tables: TableCache = new Map();

/** One kept run on one thread. The strategy "oracle" is `fedavg` without the faulty clients. */
export function score(scene: TaskInput, strategy: Choice, seed: number): Promise<Score> {
  const oracle = strategy.name === 'oracle';
  const task = resolveTask({
    ...scene,
    seed,
    strategy: oracle ? 'fedavg' : strategy,
    simulation: { ...scene.simulation, oracle },
  });
  return kept(`lab/${strategy.name}`, task, async () => {
    const outcome = await runToOutcome(task, { workers: 1, tables });
    const summary = 'trace' in outcome ? outcome.trace.summary : undefined;
    const result = {
      accuracy: 100 * (summary?.test?.accuracy ?? 0),
      faultyWeight: summary ? faultyWeight(summary) : 0,
    };
    console.error(JSON.stringify({ strategy, faults: scene.simulation?.faults, seed, ...result }));
    return result;
  });
}

export async function scores(scene: (seed: number) => TaskInput, strategy: Choice): Promise<Score[]> {
  const results: Score[] = [];
  for (const seed of SEEDS) results.push(await score(scene(seed), strategy, seed));
  return results;
}
