import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { strFromU8, strToU8, unzipSync, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { columnText, readTable } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { read } from './support.js';

const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));
const cells = (table) =>
  Object.fromEntries(
    table.columns.map(({ name }) => [name, columnText(table, name).map((cell) => cell.replace(/^NA$/, ''))]),
  );
const FRAME = {
  x: ['1.234', '', '-0.1', '7'],
  town: ['New York', 'Sète & <co>', 'New York', 'Ulm'],
  label: ['a', 'b', 'b', 'a'],
};
const CSV = 'x,town,label\n1.234,New York,a\n,Sète & <co>,b\n-0.1,New York,b\n7,Ulm,a\n';
const R =
  '"x" "town" "label"\n"7" 1.234 "New York" "a"\n"2" NA "Sète & <co>" "b"\n"5" -0.1 "New York" "b"\n"3" 7 "Ulm" "a"\n';
const members = (...parts) => Buffer.concat(parts.map((part) => gzipSync(part)));
const NAMES = [
  ...['snappy', 'gzip', 'zstd', 'brotli', 'lz4'].map((codec) => `${codec}.parquet`),
  ...['columns', 'index', 'split', 'table', 'records'].map((orient) => `${orient}.pandas`),
  'pandas.xlsx',
];
const FILES = {
  ...Object.fromEntries(NAMES.map((name) => [name, fixture(name)])),
  'a list for each column': JSON.stringify(FRAME),
  'write.table': R,
  'write.table with commas': R.replace(/(?<=["\dA]) (?=["\dN-])/g, ','),
  'write.table with a separator after each line': R.replace(/(?<=["\dA]) (?=["\dN-])|(?=\n)/g, ';'),
  'single spaces': 'x town label\n1.234 "New York" a\n "Sète & <co>" b\n-0.1 "New York" b\n7 Ulm a\n',
  aligned:
    '    x  town         label\n-----  -----------  -----\n1.234  New York     a\n   NA  Sète & <co>  b\n -0.1  New York     b\n    7  Ulm          a\n',
  'gzip members': members(CSV.slice(0, 20), '', CSV.slice(20), ''),
  'padded gzip': Buffer.concat([gzipSync(CSV), Buffer.alloc(600_000)]),
  'gzipped Parquet': gzipSync(fixture('snappy.parquet')),
};

test.each(Object.keys(FILES))('%s gives the cells of the CSV file', async (name) => {
  for (const hints of [['label'], Object.keys(FRAME)]) expect(cells(await read(FILES[name], hints))).toEqual(FRAME);
});

test('Parquet types become what a CSV file would hold, and nested columns are named', async () => {
  const table = await read(fixture('types.parquet'));
  expect(cells(table)).toEqual({
    big: ['4611686018427387905', '-3'],
    price: ['12.3', ''],
    single: ['0.1', '2.5'],
    when: ['2024-02-29 13:05:00', '2024-03-01'],
    flag: ['True', 'False'],
  });
  expect(table.notes.join()).toContain('left out: "tags"');
});

test('the sheet with the data is read as it is shown, and the others are named', async () => {
  const table = await read(fixture('sheets.xlsx'), ['label']);
  expect(cells(table)).toEqual({
    when: ['2024-02-29 13:05:00', '2024-03-01'],
    flag: ['TRUE', 'FALSE'],
    zip: ['02134', '10001'],
    sum: ['5', ''],
    label: ['a', 'a'],
  });
  expect(table.notes.join()).toMatch(/"Data" was read, and not "About".*without a saved result.*"D5".*line 3/);
});

function withSheet(edit) {
  const parts = unzipSync(fixture('sheets.xlsx'));
  const path = 'xl/worksheets/sheet2.xml';
  return zipSync({ ...parts, [path]: strToU8(edit(strFromU8(parts[path]))) });
}

test('a formula gives its saved result', async () => {
  const file = withSheet((xml) => xml.replace(/<\/f><v ?(\/>|><\/v>)/, '</f><v>2</v>'));
  expect(cells(await read(file, ['label'])).sum).toEqual(['5', '2']);
});

test('a row that a sheet leaves out keeps its place', async () => {
  const last = (xml) => [...xml.matchAll(/<row r="(\d+)"/g)].at(-1)[1];
  const file = withSheet((xml) =>
    xml.replaceAll(new RegExp(`(?<= r="[A-Z]*)${last(xml)}"`, 'g'), `${+last(xml) + 1}"`),
  );
  expect((await read(file, ['label'])).emptyRows).toMatchObject([{ before: 1 }]);
});

test('a zip bomb is refused', async () => {
  await expect(read(withSheet(() => ' '.repeat(2 ** 25 + 1)))).rejects.toThrow('over 200 times its size');
});

test.each([
  ['full name\nAnn Lee\nBo Li\n', [], ['full name']],
  ['{"x":[1,2],"y":[3,4]}', ['x.0', 'y.0'], ['x.0', 'x.1', 'y.0', 'y.1']],
  ['{"x":1,"label":"a"}', ['label'], ['x', 'label']],
  [fixture('values.pandas'), ['2'], ['0', '1', '2']],
  ['x label\n1,5 a\n2,5 b\n3,5 a\n', ['label'], ['x', 'label']],
])('look-alike %# keeps its own columns', async (content, hints, names) => {
  expect(Object.keys(cells(await read(content, hints)))).toEqual(names);
});

const latin1 = (text) => Buffer.from(text, 'latin1');
test.each([
  ['an ARFF file', '% about\n@RELATION a\n@attribute x numeric\n@data\n1\n'],
  ['a LibSVM file', '+1 1:0.5 3:2\n-1 2:1e-3\n'],
  ['a tar archive', gzipSync(`${'a.csv'.padEnd(257, '\0')}ustar\0${'\0'.repeat(249)}${CSV}`)],
  ['a zip archive, which', zipSync({ 'a.csv': strToU8(CSV) })],
  ['.ods', zipSync({ 'content.xml': strToU8('') })],
  ['.npz', zipSync({ 'a.npy': strToU8('') })],
  ['.xls', latin1('\xd0\xcf\x11\xe0')],
  ['SQLite', 'SQLite format 3\0'],
  ['HDF5', latin1('\x89HDF\r\n')],
  ['Arrow', 'ARROW1\0\0'],
  ['pickle', latin1('\x80\x04\x95')],
  ['.rds', gzipSync('X\n\0\0\0\x03')],
  ['HTML', '<!DOCTYPE html>\n<html>'],
  ['XML', '<?xml version="1.0"?>\n<data>'],
  ['PDF', '%PDF-1.7'],
  ['bzip2', 'BZh91AY&SY'],
  ['orient="values"', fixture('values.pandas')],
  ['Put double quotes', 'x,label\n1,5,a\n3,5,b\n2,5,a\n'],
])('a refusal says: %s', async (what, content) => {
  await expect(read(content, ['label'])).rejects.toThrow(what);
});

test('gzip members may end anywhere in a block, and damage to any of them is refused', async () => {
  const rows = fc.sample(fc.nat(), { seed: 1, numRuns: 90_000 }).map((value) => `${value}\n`);
  const parts = ['x\n', ...Array.from({ length: 90 }, (_, i) => rows.slice(i * 1000, i * 1000 + 1000).join(''))];
  const file = members(...parts);
  expect((await read(file)).rows).toBe(90_000);
  for (const at of [gzipSync(parts[0]).length - 6, 300_000, file.length - 6]) {
    await expect(read(file.map((byte, i) => (i === at ? byte ^ 1 : byte)))).rejects.toThrow('damaged');
  }
  await expect(read(Buffer.concat([file, gzipSync('1\n').subarray(0, 5)]))).rejects.toThrow('damaged');
});

test.each([
  [1, '10,000,000 rows', 21e6],
  [50, '100,000,000 cells', 203e6],
])('%i columns over the limit of %s are refused before their rows are parsed', async (width, limit, maxBytes) => {
  const block = Buffer.from(`${new Array(width).fill(1)}\n`.repeat(10_000));
  let bytesRead = 0;
  async function* file() {
    // Parsing would stop at this ragged row, with another message.
    yield Buffer.from(`${Array.from({ length: width }, (_, i) => `c${i}`)}\n${'1,'.repeat(width + 1)}1\n`);
    for (; bytesRead < 202e6; bytesRead += block.length) yield block;
  }
  await expect(readTable('big.csv', file)).rejects.toThrow(`over the limit of ${limit}`);
  expect(bytesRead).toBeLessThan(maxBytes);
});

test.each(Object.keys(FILES).filter((name) => name !== 'padded gzip'))(
  '%s, cut short or changed, gives a table or a clear error',
  async (name) => {
    const file = Buffer.from(FILES[name]);
    const place = fc.nat(file.length - 1);
    const property = fc.asyncProperty(place, fc.option(fc.nat(255)), async (at, byte) => {
      const changed = byte === null ? file.subarray(0, at) : file.map((old, i) => (i === at ? byte : old));
      const result = await read(changed, ['label']).catch((error) => error);
      if (result instanceof Error) expect(result).toBeInstanceOf(SteelyardError);
      else if (name.endsWith('.xlsx') && at > 4) expect(cells(result)).toEqual(FRAME);
    });
    await fc.assert(property, { seed: 3, numRuns: 150 });
  },
);
