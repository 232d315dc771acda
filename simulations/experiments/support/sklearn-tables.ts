import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { SteelyardError } from '../../../shared/errors.js';
import { Random } from '../../../shared/math/random.js';
import { median } from '../../../shared/math/statistics.js';
import type { TaskInput } from '../../../shared/task/task.js';

const SOURCE = '/usr/lib/python3/dist-packages/sklearn/datasets/data';
const FOLDER: string = join('runs', 'experiments', 'sklearn-tables');
const TEST_SHARE = 0.3;
const VALIDATION_SHARE = 0.15;
const MOST_VALIDATION_ROWS = 200;

function lines(file: string): string[] {
  const path = join(SOURCE, file);
  if (!existsSync(path)) throw new SteelyardError(`${path} is missing: install the Debian package python3-sklearn.`);
  const bytes = readFileSync(path);
  return (file.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString().trim().split('\n');
}

/** Progression of the disease, above or below its median. */
function diabetes(): string[] {
  const targets = lines('diabetes_target.csv.gz').map(Number);
  const threshold = median(targets);
  return lines('diabetes_data_raw.csv.gz').map((line, row) =>
    [...line.split(' '), Number(targets[row] >= threshold)].join(),
  );
}

/** The tables that scikit-learn ships, as CSV lines with the class last. */
export const TABLES: Readonly<Record<string, () => string[]>> = {
  Wine: () => lines('wine_data.csv').slice(1),
  Iris: () => lines('iris.csv').slice(1),
  Diabetes: diabetes,
  'Breast cancer': () => lines('breast_cancer.csv').slice(1),
  Digits: () => lines('digits.csv.gz'),
};

/** Splits a table at random into test, validation and training files, the last for 20 label-skewed sites. */
export function tableTask(name: string, seed: number): TaskInput {
  const rows = new Random(seed, name).shuffle(TABLES[name]());
  const header = rows[0].split(',').map((_, i, all) => (i === all.length - 1 ? 'class' : `f${i}`));
  const total = rows.length;
  mkdirSync(FOLDER, { recursive: true });
  const write = (part: string, count: number): string => {
    const path = join(FOLDER, `${name}-${seed}-${part}.csv`);
    writeFileSync(path, `${[header.join(), ...rows.splice(0, count)].join('\n')}\n`);
    return path;
  };
  return {
    label: 'class',
    test: write('test', Math.round(TEST_SHARE * total)),
    validation: write('validation', Math.min(MOST_VALIDATION_ROWS, Math.round(VALIDATION_SHARE * total))),
    simulation: { train: write('train', total), partition: { name: 'dirichlet', clients: 20 } },
  };
}
