// Reads and encodes files of n and of 10 n rows, and reports how much longer the larger takes. Linear is 10.

import { createReadStream, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { type Encoding, encodeTable, fitEncoding, readTable } from '../../shared/data/index.js';
import { whole } from '../../shared/format.js';
import { Random } from '../../shared/math/random.js';
import { publishRows } from '../support/publish.js';

type Row = Record<string, string | number>;

interface BenchmarkCase {
  readonly name: string;
  readonly rows: number;
  row(random: Random, index: number): Row;
  write(rows: readonly Row[]): string | Uint8Array;
}

const REPEATS = 3;

function measurements(random: Random, index: number): Row {
  const row: Row = { id: `case-${index}`, town: `Town ${random.below(12)}, North`, label: random.below(2) };
  for (let i = 0; i < 20; i++) row[`x${i}`] = Number((100 * random.normal()).toFixed(4));
  return row;
}

function pixels(random: Random): Row {
  const cells = Array.from({ length: 784 }, (_, i): [string, number] => [
    `p${i}`,
    random.below(5) ? 0 : random.below(256),
  ]);
  return Object.fromEntries([['label', random.below(10)], ...cells]);
}

function delimited(rows: readonly Row[], delimiter = ',', decimal = '.'): string {
  const cell = (value: string | number): string =>
    typeof value === 'string' ? `"${value}"` : String(value).replace('.', decimal);
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(cell))];
  return lines.map((cells) => cells.join(delimiter)).join('\r\n');
}

const CASES: readonly BenchmarkCase[] = [
  { name: 'CSV, 23 columns', rows: 10_000, row: measurements, write: delimited },
  {
    name: 'the same, gzipped',
    rows: 10_000,
    row: measurements,
    write: (rows) => gzipSync(delimited(rows), { level: 1 }),
  },
  {
    name: 'UTF-16, decimal commas',
    rows: 10_000,
    row: measurements,
    write: (rows) => Buffer.from(`\ufeff${delimited(rows, ';', ',')}`, 'utf16le'),
  },
  {
    name: 'JSON Lines',
    rows: 10_000,
    row: measurements,
    write: (rows) => rows.map((row) => JSON.stringify(row)).join('\n'),
  },
  { name: 'CSV, 784 pixels', rows: 300, row: pixels, write: delimited },
];

async function meanSeconds(path: string, encoding: Encoding, times: number): Promise<number> {
  const start = performance.now();
  for (let time = 0; time < times; time++) encodeTable(await readTable(path, createReadStream), encoding);
  return (performance.now() - start) / 1000 / times;
}

async function measure(benchmarkCase: BenchmarkCase, folder: string): Promise<Row> {
  const [small, large] = [benchmarkCase.rows, 10 * benchmarkCase.rows].map((length) => {
    const random = new Random('reader', benchmarkCase.name);
    const path = join(folder, String(length));
    writeFileSync(path, benchmarkCase.write(Array.from({ length }, (_, index) => benchmarkCase.row(random, index))));
    return path;
  });
  const { encoding } = fitEncoding(await readTable(small, createReadStream), { label: 'label', labelKind: 'classes' });
  let [short, long] = [Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY];
  // The two take turns over equal spans of time, so that both meet the same garbage collection and the same load.
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    short = Math.min(short, await meanSeconds(small, encoding, 10));
    long = Math.min(long, await meanSeconds(large, encoding, 1));
  }
  return {
    File: benchmarkCase.name,
    Rows: whole(10 * benchmarkCase.rows),
    MB: (statSync(large).size / 1e6).toFixed(1),
    Seconds: long.toFixed(2),
    'Against a tenth': (long / short).toFixed(1),
  };
}

const folder: string = mkdtempSync(join(tmpdir(), 'steelyard-reader-'));
try {
  const results: Row[] = [];
  for (const benchmarkCase of CASES) results.push(await measure(benchmarkCase, folder));
  publishRows('docs/data.md', 'reader', results);
} finally {
  rmSync(folder, { recursive: true });
}
