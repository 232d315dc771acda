import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeRunFiles } from '../../../server/run/folder.js';
import { hashKeys, Random } from '../../../shared/math/random.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { type PublicTable, publicTableFile } from './public-tables.js';

const FOLDER: string = join('runs', 'experiments', 'rare-tables');
const MAX_ROWS = 10_000;
const TEST_SHARE = 0.3;
const VALIDATION_SHARE = 0.1;
const MAX_VALIDATION_ROWS = 500;

/** A public table with a rare class. */
export interface RareTable extends Pick<PublicTable, 'source' | 'name' | 'label'> {
  readonly positive: string;
}

/** The defaults for ranking were chosen on these. */
export const RARE_TUNING_TABLES: readonly RareTable[] = [
  { source: 'modeldata', name: 'attrition', label: 'Attrition', positive: 'Yes' },
  { source: 'modeldata', name: 'hpc_data', label: 'class', positive: 'L' },
  { source: 'modeldata', name: 'mlc_churn', label: 'churn', positive: 'yes' },
  { source: 'AER', name: 'NMES1988', label: 'health', positive: 'poor' },
  { source: 'mlbench', name: 'LetterRecognition', label: 'lettr', positive: 'H' },
  { source: 'kernlab', name: 'ticdata', label: 'CARAVAN', positive: 'insurance' },
];

/** These were set apart before any tuning, and are only reported on. */
export const RARE_HELD_APART_TABLES: readonly RareTable[] = [
  { source: 'AER', name: 'HMDA', label: 'deny', positive: 'yes' },
  { source: 'modeldata', name: 'lending_club', label: 'Class', positive: 'bad' },
  { source: 'mlbench', name: 'Satellite', label: 'classes', positive: 'damp grey soil' },
  { source: 'modeldata', name: 'stackoverflow', label: 'Remote', positive: 'Remote' },
];

/** Splits a table at random into test, validation and training rows, the last among 20 sites. */
export async function rareTableTask(table: RareTable, partition: 'dirichlet' | 'iid'): Promise<TaskInput> {
  const { name, label, positive } = table;
  // With one seed for all, every table would get the same sites' shares.
  const seed = hashKeys([name, partition]) % 1000;
  const [header, ...lines] = readFileSync(publicTableFile(table), 'utf8').trim().split('\n');
  const rows = new Random(seed, 'split').shuffle(lines).slice(0, MAX_ROWS);
  const sizes = {
    test: Math.round(TEST_SHARE * rows.length),
    validation: Math.min(MAX_VALIDATION_ROWS, Math.round(VALIDATION_SHARE * rows.length)),
    train: rows.length,
  };
  const folder = join(FOLDER, `${name}-${partition}`);
  const csvOf = (size: number): string => `${[header, ...rows.splice(0, size)].join('\n')}\n`;
  await writeRunFiles(folder, new Map(Object.entries(sizes).map(([part, size]) => [`${part}.csv`, csvOf(size)])));
  const [test, validation, train] = Object.keys(sizes).map((part) => join(folder, `${part}.csv`));
  return { label, positive, seed, test, validation, simulation: { train, partition } };
}
