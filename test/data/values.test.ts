import { describe, expect, test } from 'vitest';
import { encodeTable, tableFrom } from '../../shared/data/index.js';
import { earlierReadings } from '../../shared/data/summary-rows.js';
import { stratify } from '../../simulations/scenario/partitions.js';
import { csvOf, encode, fitAndEncode, fitFile, read } from './support.js';

const age = (row) => 20 + ((row * 37) % 59);
const pulse = (row) => 55 + ((row * 13) % 41);
const cycle = (values) => (row) => values[row % values.length];
const total = (cell, rows = 30) => Array.from({ length: rows }, (_, row) => cell(row)).reduce((a, b) => a + b);
const RAW = { scaling: 'none' };
const PREDICT = { labels: 'ignored' };

/** Fits and encodes a file with one column of interest. */
async function column(name, cell, options = {}) {
  const file = csvOf(60, { [name]: cell, age });
  const { encoding, notes } = await fitFile(file, { ...RAW, ...options });
  const data = await encode(file, encoding);
  const feature = encoding.features.find((other) => other.name === name);
  return { encoding, feature, inputs: data.inputs, notes: [...notes, ...data.notes].join('\n') };
}

describe('rows of totals', () => {
  const brand = cycle(['Esso', 'Shell', 'Aral']);
  const plain = csvOf(30, { age, pulse });
  const named = csvOf(30, { brand, age, pulse });
  const sums = `${total(age)},${total(pulse)}`;
  const means = `${(total(age) / 30).toFixed(1)},${(total(pulse) / 30).toFixed(1)}`;

  test.each([
    ['without a name', `${plain}${sums},15`, 32],
    ['with an empty label', `${plain}${sums},`, 32],
    ['under any name', `${named}All brands,${sums},15`, 32],
    ['named, with means', `${named}Average,${means},0.5`, 32],
    ['followed by means', `${named}Total,${sums},15\nMean,${means},0.5`, 33],
    ['named in a column of numbers', `${plain}Total,${total(pulse)},`, 32],
    ['at the top', named.replace('\n', `\nAll,${sums},15\n`), 2],
  ])('%s are left out and named', async (_, file, line) => {
    const table = await read(file);
    expect(table.rows).toBe(30);
    expect(table.notes.join()).toContain(`site.csv: line ${line} was taken for a row of totals`);
  });

  test('between the rows are told', async () => {
    const { notes } = await read(`${named}North Total,${sums},15\nEsso,61,65,1`);
    expect(notes).toEqual([expect.stringContaining('line 32 looks like a subtotal')]);
  });

  test('are found in JSON too', async () => {
    const rows = Array.from({ length: 30 }, (_, row) => ({ age: age(row), pulse: pulse(row) }));
    expect((await read(JSON.stringify([...rows, { age: total(age), pulse: total(pulse) }]))).rows).toBe(30);
  });

  test.each([
    ['a brand called Total', `${named}Total,61,65,1`],
    ['the same with a gap', `${named}Total,,65,1`],
    ['a person called Max', `${named}Max,61,65,1`],
    ['one large value', `${plain}${total(age)},65,1`],
  ])('%s is data', async (_, file) => {
    expect(await read(file)).toMatchObject({ rows: 31, notes: [] });
  });

  test('a run of an earlier release can go on with the rows that it had', async () => {
    const rows = async (file) => earlierReadings(await read(file)).map((table) => table.rows);
    expect(await rows(`${plain}${sums},15`)).toEqual([31]);
    expect(await rows(`${named}Total,61,65,1`)).toEqual([31, 30]);
  });
});

describe('predicting', () => {
  const fitted = async () => (await fitFile('x,y,label\n1,10,a\n2,20,b\n3,30,a', RAW)).encoding;

  test.each([
    ['CSV', 'x,y\n,\n5,6\n,\n\n7,8\n,\n'],
    ['JSON Lines', '{}\n{"x":5,"y":6}\n{}\n{"x":7,"y":8}\n{}'],
    ['objects', [{}, { x: 5, y: 6 }, { x: null }, { x: 7, y: 8 }, {}]],
  ])('keeps the empty rows of %s in their places', async (_, source) => {
    const { data, notes } = encodeTable(await tableFrom(source, 'new'), await fitted(), PREDICT);
    expect([...data.inputs]).toEqual([2, 20, 5, 6, 2, 20, 7, 8, 2, 20]);
    expect(notes.join()).toContain('validation median: 6');
  });

  test('a blank line in a single column is a row, except at the end', async () => {
    const { encoding } = await fitFile('x,label\n1,a\n2,b\n3,a', RAW);
    expect((await encode('x\n5\n\n7\n\n', encoding, PREDICT)).inputs).toEqual([5, 2, 7]);
  });

  test('objects that look like totals are predicted', async () => {
    const rows = [1, 2, 3, 6].map((x) => ({ x, y: 2 * x }));
    expect(encodeTable(await tableFrom(rows, 'new'), await fitted(), PREDICT).data.rows).toBe(4);
  });

  test.each(['-,-,mg', ',,[mg]', 'cm,,', 'cm,-,mg', '-,-,'])('%s is a row of units', async (units) => {
    const { inputs, notes } = await encode(`x,y,dose\n${units}\n5,6,1\n,,\n7,8,2`, await fitted(), PREDICT);
    expect(inputs).toEqual([5, 6, 2, 20, 7, 8]);
    expect(notes[0]).toContain('line 2 was taken for a row of units');
  });

  test('a first row with gaps is not', async () => {
    expect((await encode('x,y,label\n-,-,a\n5,6,b\n7,8,b', await fitted(), PREDICT)).rows).toBe(3);
  });
});

describe('a file without a header', () => {
  test.each([
    ['76,83,yes\n74,80,no\n54,82,yes', { label: 'yes' }],
    ['7.5,red,1\n7.4,red,0\n5.4,blue,1', { label: '1' }],
    ['76,83,12.5\n74,80,3\n54,82,7', { label: '12.5', labelKind: 'numbers' }],
  ])('%j is told', async (file, options) => {
    expect((await fitFile(file, options)).notes.join()).toContain('site.csv: the first row looks like data');
  });

  test.each([
    ['0,1,2\n74,80,0\n54,82,1', '2'],
    ['400,410,425,kind\n1,2,3,a\n4,5,7,b', 'kind'],
  ])('%j has one', async (file, label) => {
    expect((await fitFile(file, { label })).notes).toEqual([]);
  });
});

describe('values that may be one or two', () => {
  test('a column does not stand in for its twin in another case', async () => {
    const { encoding } = await fitFile('d,D,y,Y\n1,2,3,a\n3,4,5,b', { label: 'Y', ...RAW });
    await expect(encode('d,y,Y\n1,3,a', encoding)).rejects.toThrow('site.csv has no column "D"');
    await expect(encode('d,D,y\n1,2,3', encoding)).rejects.toThrow('site.csv has no column "Y"');
    await expect(encode('d,D,Y\n1,2,3', encoding, PREDICT)).rejects.toThrow('site.csv has no column "y"');
    expect((await encode('D,d,y\n1,2,3', encoding, PREDICT)).inputs).toEqual([2, 1, 3]);
  });

  test('categories that are merged are told, and "categories" keeps them apart', async () => {
    const genotype = cycle(['AA', 'aa', 'untyped']);
    expect((await column('genotype', genotype)).notes).toContain('"genotype": "AA" and "aa" were read as one');
    const apart = await column('genotype', genotype, { categories: { genotype: ['AA', 'aa', 'untyped'] } });
    expect(apart.inputs.slice(0, 8)).toEqual([1, 0, 0, age(0), 0, 1, 0, age(1)]);
    expect(apart.notes).not.toContain('read as one');
    await expect(column('x', genotype, { categories: { y: ['a'] } })).rejects.toThrow('"y" for "categories"');
  });

  test('1.1 and 1.10 are one class with a note, or two if listed', async () => {
    const site = 'x,label\n1,1.1\n2,1.10\n3,1.2';
    const { encoding } = await fitFile('x,label\n1,1.1\n2,1.2');
    expect((await encode(site, encoding)).notes.join()).toContain('"label": "1.1" and "1.10" were read as one');
    expect((await encode('x,label\n1,1.10\n2,1.20', encoding)).notes).toEqual([]);
    const listed = (await fitFile(site, { classes: ['1.1', '1.10', '1.2'] })).encoding;
    expect([encoding.version, listed.version]).toEqual([1, 2]);
    expect(await encode(site, listed)).toMatchObject({ labels: [0, 1, 2], notes: [] });
    expect((await encode(site, { ...listed, version: 1 })).labels).toEqual([0, 0, 2]);
  });

  test.each([
    [['NA', 'EU', ''], ['EU', 'NA'], '"NA", which was read as a category'],
    [['NA', 'EU', 'APAC'], ['APAC', 'EU', 'NA'], '"NA", which was read as a category'],
    [['Na', 'K', 'Ca'], ['Ca', 'K'], '"Na", which was read as empty'],
    [['null', 'one', 'two'], ['one', 'two'], '"null", which was read as empty'],
    [['+', '-', '++'], ['+', '++', '-'], undefined],
    [['?', 'u', 'v'], ['u', 'v'], undefined],
  ])('the cells %j are the categories %j', async (cells, values, note) => {
    const { feature, notes } = await column('c', cycle(cells));
    expect(feature.values).toEqual(values);
    expect(notes.split('\n').slice(1)).toEqual(note ? [expect.stringContaining(note)] : []);
  });

  test('NA is quietly empty where it also fills the gaps among numbers', async () => {
    const { notes } = await fitFile(csvOf(30, { sex: cycle(['m', 'f', 'NA']), size: cycle([1.5, 2, 'NA', 4]) }));
    expect(notes).toEqual(['Columns read as categories: "sex".']);
  });

  test('and where it is in many columns', async () => {
    const vote = cycle(['y', 'n', 'NA']);
    expect((await fitFile(csvOf(30, { a: vote, b: vote, c: vote }))).notes).toHaveLength(1);
  });

  test('"-" is a class beside "+", and a class that was read as empty is named', async () => {
    expect(await fitAndEncode('x,label\n1,+\n2,-')).toMatchObject({ labels: [0, 1], notes: [] });
    expect([...stratify(['+', '-', 'NA', ''], 'classes', ['NA']).keys()]).toEqual(['+', '-', 'NA']);
    await expect(fitFile('x,label\n1,EU\n2,NA')).rejects.toThrow('since "NA" was read as empty');
  });

  test.each([
    ['$950', '$1,200', 1200],
    ['950', '1,200', 1200],
    ['$2,500', '$1,200', 1200],
    ['0,5', '1,200', 1.2],
    ['2', '1,200', 1.2],
  ])('beside %s, %s between semicolons is %d', async (other, cell, value) => {
    const file = `x;label\n1;${other}\n2;${cell}`;
    const { encoding, notes } = await fitFile(file, { labelKind: 'numbers' });
    expect((await encode(file, encoding)).labels[1]).toBe(Math.fround(value));
    expect(notes).toEqual(value > 2 ? [expect.stringContaining('set "decimal" to ","')] : []);
  });

  test('a doubtful mark that only a site has is told', async () => {
    const { encoding } = await fitFile('x;label\n$900;a\n$800;b');
    expect((await encode('x;label\n$950;a\n$1,200;b', encoding)).notes.join()).toContain(
      'line 3, column "x": "$1,200" was read as 1.2',
    );
  });
});

describe('what a column is', () => {
  test.each([
    ['visit_date', (row) => 45_000 + 3 * age(row), 'hold dates'],
    ['DOB', (row) => 15_000 + 200 * age(row), 'hold dates'],
    ['createdAt', (row) => 1.7e9 + 999 * age(row), 'hold dates'],
    ['visit', (row) => 20_240_101 + (row % 28), 'hold dates'],
    ['seq', (row) => row + 1, 'look like ids'],
    ['Sr. No.', (row) => row + 1, 'look like ids'],
    ['obs', (row) => 60 - row, 'look like ids'],
    ['weight', (row) => `${age(row)} ${row % 2 ? 'kg' : 'lb'}`, 'mix units'],
  ])('%s is left out', async (name, cell, reason) => {
    const { feature, notes } = await column(name, cell);
    expect(feature).toBeUndefined();
    expect(notes).toContain(`left out because they ${reason}`);
  });

  test.each([
    ['zip', [94110, 73301, 10027]],
    ['PostalCode', [8001, 3011, 1201]],
    ['area', ['02134', 73301, 10027]],
    ['seat', [...Array(20).keys()].map((row) => `${row}${'AB'[row % 2]}`)],
    ['region_code', [11, 24, 32]],
    ['children', [...Array(59).keys()].map((row) => row % 3).concat('3+')],
    ['rooms', [...Array(59).keys()].map((row) => row % 5).concat('many')],
  ])('%s holds categories', async (name, cells) => {
    expect((await column(name, cycle(cells))).feature.values).toHaveLength(new Set(cells).size);
  });

  test.each([
    ['k', (row) => row + 1, 'may be a row counter'],
    ['seen', (row) => 45_000 + 3 * age(row), 'may hold dates'],
    ['area', cycle([94110, 73301, 10027]), 'may hold codes'],
  ])('%s stays a number with a note, which "features" silences', async (name, cell, note) => {
    expect((await column(name, cell)).notes).toContain(`"${name}" ${note}`);
    expect(await column(name, cell, { features: [name, 'age'] })).toMatchObject({ notes: '' });
  });

  test.each([
    ['salary', (row) => 20_000 + 731 * age(row)],
    ['price', cycle([19_999, 24_999, 30_000])],
    ['year', (row) => 1950 + row],
    ['days_since_date', (row) => 6000 + age(row)],
    ['lines_of_code', age],
    ['time', age],
  ])('%s is a quantity, without a note', async (name, cell) => {
    expect(await column(name, cell)).toMatchObject({ feature: { kind: 'number' }, notes: '' });
  });

  test.each(['# kg', '#kg', '# °C', '# mg/dL', '# m²', 'USD #'])('"%s" is a number in a unit', async (form) => {
    const { inputs, encoding } = await column('size', (row) => form.replace('#', age(row) / 4));
    expect(inputs).toEqual((await column('size', (row) => age(row) / 4)).inputs);
    await expect(encode('size,age,label\n3 oz,1,0', encoding)).rejects.toThrow('"3 oz" is not a number');
  });
});
