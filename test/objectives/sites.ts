import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../../shared/math/random.js';
import { scratchFolder } from '../support/scratch.js';

export type Row = Record<string, string | number>;

/** A validation file, a test file and `sites` client files, each of `rows(random, file)`. */
export function writeFederation(rows: (random: Random, file: number | 'validation' | 'test') => Row[], sites = 3) {
  const folder = scratchFolder();
  const clients = join(folder, 'sites');
  mkdirSync(clients);
  const write = (file: number | 'validation' | 'test') => {
    const table = rows(new Random(file), file);
    const path = typeof file === 'number' ? join(clients, `site-${file}.csv`) : join(folder, `${file}.csv`);
    writeFileSync(path, [Object.keys(table[0]), ...table.map(Object.values)].map((cells) => `${cells}\n`).join(''));
    return path;
  };
  const files = Array.from({ length: sites }, (_, site) => write(site));
  const task = { validation: write('validation'), test: write('test'), label: 'y', simulation: { clients } };
  return { folder, files, task };
}

/** Eight features, of which the first three rise with `signal`. */
export function features(random: Random, signal: number): Row {
  return Object.fromEntries(
    Array.from({ length: 8 }, (_, k) => [`f${k}`, (random.normal() + (k < 3 ? signal : 0)).toFixed(3)]),
  );
}

export const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index));

/** One row in five is positive, except at the sites that `shareOf` gives another share. */
export function rareRows(shareOf: (file: number | string) => number = () => 0.2) {
  return (random: Random, file: number | string) =>
    times(120, (row) => {
      const y = Number(row < 120 * shareOf(file));
      return { ...features(random, 1.5 * y), y };
    });
}

export const SMOOTH_TWO_CLASS = [
  'auc',
  'auc-margin',
  'ap',
  'roap',
  'pauc-one-way',
  'pauc-two-way',
  'scent',
  'llpauc',
  'pap-at-k',
  'sht-auc',
];
