/** Every optimizer at its task defaults, on public tables that no default was chosen on. */

import { DivergedError } from '../../../server/federation/divergence.js';
import { markdownTable } from '../../../shared/format.js';
import { mean } from '../../../shared/math/vectors.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { simulate } from '../../simulate.js';
import { cached } from '../support/cache.js';
import { RARE_HELD_APART_TABLES, rareTableTask } from '../support/rare-tables.js';

const SGD_RATES: readonly number[] = [0.05, 0.2, 0.8];

/** The AUC in percent on the validation rows and on the test rows, or 50 where the run diverges. */
function areas(task: TaskInput): Promise<number[]> {
  return cached('optimizers', task, async () => {
    try {
      const { validation, test } = await simulate(task, { workers: 1 });
      return [validation, test].map((metrics) => 100 * Number(metrics?.auc));
    } catch (error) {
      if (error instanceof DivergedError) return [50, 50];
      throw error;
    }
  });
}

export async function tablesCheck(names: readonly string[]): Promise<string> {
  const gains = names.map((): number[] => []);
  for (const table of RARE_HELD_APART_TABLES) {
    const task: TaskInput = {
      ...(await rareTableTask(table, 'iid')),
      strategy: 'fedavg',
      participation: { size: 2 },
      rounds: 100,
      evaluateEvery: 10,
      earlyStopping: { by: 'auc' },
    };
    const plain: number[][] = [];
    for (const lr of SGD_RATES) plain.push(await areas({ ...task, optimizer: { name: 'sgd', lr } }));
    const [[, baseline]] = plain.sort(([a], [b]) => b - a);
    for (const [i, optimizer] of names.entries()) gains[i].push((await areas({ ...task, optimizer }))[1] - baseline);
  }
  const cells = names
    .map((name, i) => ({ name, gain: mean(gains[i]), worst: Math.min(...gains[i]) }))
    .sort((a, b) => b.gain - a.gain)
    .map(({ name, gain, worst }) => [`\`${name}\``, `${gain.toFixed(1)} (${worst.toFixed(1)})`]);
  return inColumns(['Optimizer', 'Gain'], cells);
}

/** Three rows side by side. */
export function inColumns(header: readonly string[], rows: readonly string[][]): string {
  const height = Math.ceil(rows.length / 3);
  const line = (row: number): string[] =>
    [0, 1, 2].flatMap((column) => rows[column * height + row] ?? header.map(() => ''));
  return markdownTable(
    [...header, ...header, ...header],
    Array.from({ length: height }, (_, row) => line(row)),
  );
}
