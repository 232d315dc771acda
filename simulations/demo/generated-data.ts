import { join } from 'node:path';
import { type Cell, csvLines } from '../../server/run/csv.js';
import { writeRunFiles } from '../../server/run/folder.js';
import { Random } from '../../shared/math/random.js';
import type { DataSplit } from '../datasets.js';

const CLASSES = 10;
const FEATURES = 32;
export const GENERATED_LABEL = 'class';

/** Writes ten overlapping Gaussian clusters as train.csv and test.csv. */
export async function generateData(folder: string, seed: number): Promise<DataSplit> {
  const random = new Random(seed, 'generated data');
  const centres = Array.from({ length: CLASSES }, () => Array.from({ length: FEATURES }, () => 0.6 * random.normal()));
  const header = [...centres[0].map((_, feature) => `x${feature}`), GENERATED_LABEL];
  const row = (index: number): Cell[] => {
    const label = index % CLASSES;
    return [...centres[label].map((centre) => Number((centre + random.normal()).toFixed(3))), label];
  };
  const table = (rows: number): string => csvLines([header, ...Array.from({ length: rows }, (_, index) => row(index))]);
  await writeRunFiles(
    folder,
    new Map([
      ['train.csv', table(10_000)],
      ['test.csv', table(2000)],
    ]),
  );
  return { train: join(folder, 'train.csv'), test: join(folder, 'test.csv') };
}
