/** Federations cut from 14 x 14 Fashion-MNIST, written as the CSV files that a user would have. */

import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { writeRunFiles } from '../../../server/run/folder.js';
import { type Dataset, encodeTable, fitEncoding, readTable, type Source } from '../../../shared/data/index.js';
import { Random } from '../../../shared/math/random.js';
import { mean } from '../../../shared/math/vectors.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { cached } from '../support/cache.js';
import { FOLDER } from './trained.js';

const SIDE = 14;
const SHIRT = 6;
const ALL: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const NOT_SHIRTS: readonly number[] = ALL.filter((kind) => kind !== SHIRT);

interface Image {
  readonly pixels: Float32Array;
  readonly kind: number;
}

interface Row {
  readonly pixels: Float32Array;
  readonly label: number;
  readonly group?: string | number;
}

/** Takes unused images of the given classes. */
type Take = (count: number, kinds: readonly number[]) => Image[];

/** The rows of one file. */
type Recipe = (take: Take, file: 'validation' | 'test' | number) => Row[];

function shirts(take: Take, rows: number, share: number): Row[] {
  const positives = Math.round(rows * share);
  return [...take(positives, [SHIRT]), ...take(rows - positives, NOT_SHIRTS)].map(({ pixels, kind }) => ({
    pixels,
    label: Number(kind === SHIRT),
    group: mean(pixels) > 80 ? 'bright' : 'dark',
  }));
}

function byClass(images: Image[]): Row[] {
  return images.map(({ pixels, kind }) => ({ pixels, label: kind, group: kind }));
}

function upsideDown(pixels: Float32Array): Float32Array {
  return pixels.map((_, i) => pixels[(SIDE - 1 - Math.floor(i / SIDE)) * SIDE + (i % SIDE)]);
}

function rowsIn(file: Parameters<Recipe>[1]): number {
  return file === 'validation' ? 200 : file === 'test' ? 3000 : 1000;
}

function inGroups(rows: number, size: number, group: (index: number) => Row[]): Row[] {
  return Array.from({ length: rows / size }, (_, i) => group(i).map((row) => ({ ...row, group: i }))).flat();
}

const RECIPES = {
  rare: (take, file) => shirts(take, rowsIn(file), typeof file === 'number' ? 0.03 : 0.1),
  /** At the sites, classes 5 to 9 are a ninth as common as the others. */
  uneven: (take, file) =>
    byClass(
      typeof file === 'number' ? [...take(900, ALL.slice(0, 5)), ...take(100, ALL.slice(5))] : take(rowsIn(file), ALL),
    ),
  even: (take, file) => byClass(take(rowsIn(file), ALL)),
  /** At the sites, 19 of 20 images are of a new task: upside down. */
  shifted: (take, file) =>
    byClass(take(rowsIn(file), ALL)).map((row, i) =>
      i % (typeof file === 'number' ? 20 : 2) === 0
        ? { ...row, group: 'old' }
        : { ...row, pixels: upsideDown(row.pixels), group: 'new' },
    ),
  /** Bags of 5. Every other one holds a shirt, and then all its rows have the label 1. */
  bags: (take, file) =>
    inGroups(rowsIn(file), 5, (bag) => shirts(take, 5, (bag % 2) / 5).map((row) => ({ ...row, label: bag % 2 }))),
} satisfies Record<string, Recipe>;

export type ScenarioName = keyof typeof RECIPES;

export async function readImages(source: Source): Promise<Dataset> {
  const table = await readTable(source, createReadStream, { columns: [] });
  return encodeTable(table, fitEncoding(table, { labelKind: 'classes', shrink: 2, scaling: 'none' }).encoding).data;
}

function imageSampler({ rows, inputs, labels }: Dataset, random: Random): Take {
  const unused = new Set(random.sample(rows, rows));
  return (count, kinds) => {
    const images: Image[] = [];
    for (const row of unused) {
      if (images.length === count) break;
      if (!kinds.includes(labels[row])) continue;
      unused.delete(row);
      images.push({ pixels: inputs.subarray(row * SIDE * SIDE, (row + 1) * SIDE * SIDE), kind: labels[row] });
    }
    return images;
  };
}

function csvOf(rows: readonly Row[]): string {
  const header = [...Array.from({ length: SIDE * SIDE }, (_, i) => `pixel${i}`), 'label', 'group'];
  const lines = rows.map(({ pixels, label, group }) => [pixels.map(Math.round), label, group].join());
  return `${[header.join(), ...lines].join('\n')}\n`;
}

let images: Promise<Dataset[]> | undefined;

/** Writes a scenario's files, unless this code has written them already, and returns the part of a task that names them. */
export async function scenarioTask(name: ScenarioName, seed: number): Promise<TaskInput> {
  const folder = join(FOLDER, `${name}-${seed}`);
  const [validation, test] = [join(folder, 'validation.csv'), join(folder, 'test.csv')];
  await cached('objectives', { files: name, seed }, async () => {
    images ??= Promise.all([fashionMnist().train, fashionMnist().test].map(readImages));
    const [train, held] = (await images).map((data) => imageSampler(data, new Random(seed, name)));
    const files = new Map([['validation.csv', csvOf(RECIPES[name](train, 'validation'))]]);
    for (let site = 0; site < 4; site++) {
      files.set(`sites/site-${site}.csv`, csvOf(RECIPES[name](train, site)));
    }
    await writeRunFiles(folder, files.set('test.csv', csvOf(RECIPES[name](held, 'test'))));
    return folder;
  });
  const simulation = { clients: join(folder, 'sites') };
  return { validation, test, label: 'label', group: 'group', seed, simulation };
}
