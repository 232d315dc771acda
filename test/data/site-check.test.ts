import { describe, expect, test } from 'vitest';
import { encodeTable, tableFrom } from '../../shared/data/index.js';
import { Random } from '../../shared/math/random.js';
import { countSharedRows } from '../../simulations/scenario/shared-rows.js';
import { csvOf, encode, fitFile, read } from './support.js';

/** A clinic's file. `changes` rewrites the cells of some columns, given the cell and its row. */
function clinic(seed, rows, changes = {}) {
  const random = new Random(seed, 'clinic');
  const normal = (center, spread) => () => Number((center + spread * random.normal()).toFixed(1));
  const columns = {
    age: () => 20 + random.below(61),
    pulse: () => 60 + random.below(37),
    weight: normal(75, 13),
    height: normal(170, 9),
    fever: normal(37.2, 0.7),
    change: normal(0, 8),
    fat: () => 12 + random.below(33),
    income: () => 2000 + random.below(7999),
    stage: () => 1 + random.below(3),
    smoker: () => random.below(2),
    insured: () => ['FALSE', 'TRUE'][random.below(2)],
    ward: () => ['east', 'west', 'north'][random.below(3)],
    label: normal(500, 60),
  };
  const changed = Object.entries(columns).map(([name, cell]) => [
    name,
    (row) => (name in changes ? changes[name](cell(), row) : cell()),
  ]);
  return csvOf(rows, Object.fromEntries(changed));
}

const fitClinic = async (changes = {}, options = {}) =>
  (await fitFile(clinic(0, 80, changes), { labelKind: 'numbers', ...options })).encoding;
const findingsOf = async (text, encoding, options = {}) => encodeTable(await read(text), encoding, options).findings;
const sometimes = (code) => (cell, row) => (row % 6 === 0 ? code : cell);

describe('a site that disagrees with the validation file', () => {
  test.each([
    ['weight', 'unit', 'pounds', (x) => x * 2.2046],
    ['height', 'unit', 'inches', (x) => x / 2.54],
    ['height', 'unit', 'metres', (x) => x / 100],
    ['fever', 'unit', 'Fahrenheit', (x) => x * 1.8 + 32],
    ['age', 'unit', 'months', (x) => x * 12],
    ['fat', 'unit', '12% is read as 0.12', (x) => `${x}%`],
    ['income', 'unit', 'thousands separator', (x) => (x / 1000).toFixed(3)],
    ['income', 'unit', 'another unit', (x) => x + 50000],
    ['change', 'unit', 'thousands', (x) => x * 1000],
    ['change', 'unit', 'thousands', (x) => x / 1000],
    ['weight', 'unit', 'opposite sign', (x) => -x],
    ['label', 'unit', 'thousands', (x) => x / 1000],
    ['label', 'unit', 'offset', (x) => x + 200],
    ['label', 'unit', 'offset', (x) => x / 3 + 560],
    ['stage', 'codes', '0, 1, 2 here, but 1, 2, 3', (x) => x - 1],
    ['smoker', 'codes', '1, 2 here, but 0, 1', (x) => x + 1],
    ['smoker', 'codes', '-1, 1 here', (x) => 2 * x - 1],
    ['insured', 'codes', '"FALSE", "TRUE"', (x) => (x === 'TRUE' ? 2 : 1)],
    ['ward', 'codes', '"east"', (x) => x[0]],
    ['ward', 'empty', 'empty in every row', () => ''],
    ['pulse', 'empty', 'empty in every row', () => 'NA'],
    ['stage', 'sentinel', 'is 9 in', sometimes(9)],
    ['age', 'sentinel', 'is 99 in', sometimes(99)],
    ['weight', 'sentinel', 'is 99 in', sometimes(99)],
    ['label', 'sentinel', 'is -999 in', sometimes(-999)],
    ['change', 'sentinel', 'is -99 in', sometimes(-99)],
    ['stage', 'sentinel', 'is 99 or 98 in', (x, row) => [98, 99][row % 8] ?? x],
    ...[-999, -9, -1, 0, 999, 9999].map((code) => ['pulse', 'sentinel', `{"pulse": [${code}]}`, sometimes(code)]),
  ])('%s: %s, %s', async (column, kind, words, change) => {
    const findings = await findingsOf(clinic(1, 50, { [column]: change }), await fitClinic());
    expect(findings).toEqual([{ kind, columns: [column], message: expect.stringContaining(words) }]);
    expect(findings[0].message).toContain(`site.csv: "${column}"`);
  });

  test('swapped columns are one finding', async () => {
    const findings = await findingsOf(clinic(1, 50).replace('age,pulse', 'pulse,age'), await fitClinic());
    expect(findings.map(({ kind, columns }) => [kind, columns])).toEqual([['swapped', ['age', 'pulse']]]);
  });

  test('small, old, heavy and costly sites are quiet', async () => {
    const encoding = await fitClinic();
    const [header, ...rows] = clinic(2, 600).trim().split('\n');
    const sites = [1, 2, 3, 5, 8, 20].flatMap((size) => [0, 50, 100].map((start) => rows.slice(start, start + size)));
    for (const column of header.split(',').keys()) {
      const sorted = rows.toSorted((a, b) => a.split(',')[column] - b.split(',')[column]);
      sites.push(sorted.slice(0, 40), sorted.slice(-40));
    }
    for (const site of sites) expect(await findingsOf([header, ...site].join('\n'), encoding)).toEqual([]);
  });

  test('an encoding without summaries still finds units and sentinels', async () => {
    const site = clinic(1, 50, { weight: (x) => x / 1000, pulse: sometimes(-999) });
    const findings = await findingsOf(site, { ...(await fitClinic()), summaries: undefined });
    expect(findings.map(({ kind, columns }) => `${kind} ${columns}`)).toEqual(['sentinel pulse', 'unit weight']);
  });

  test('rows to predict are checked, but not their label', async () => {
    const site = clinic(1, 50, { age: (x) => x * 12, label: () => 'to come' });
    expect(await findingsOf(site, await fitClinic(), { labels: 'ignored' })).toMatchObject([{ columns: ['age'] }]);
  });

  test('typed arrays are checked, with their labels', async () => {
    const { encoding } = await fitFile(csvOf(40, { x: (row) => 50 + row, label: (row) => 10 + row }), {
      labelKind: 'numbers',
    });
    const inputs = Float32Array.from({ length: 40 }, (_, row) => (50 + row) * 1000);
    const { findings } = encodeTable(await tableFrom({ inputs, labels: inputs }, 'The data'), encoding);
    expect(findings.flatMap(({ columns }) => columns)).toEqual(['x', 'label']);
  });

  test('many findings of one kind are joined, and keep every column', async () => {
    const wide = (factor) =>
      csvOf(40, Object.fromEntries(Array.from({ length: 30 }, (_, i) => [`c${i}`, (row) => factor * (20 + row)])));
    const findings = await findingsOf(wide(1000), (await fitFile(wide(1))).encoding);
    expect([findings.length, findings.flatMap(({ columns }) => columns).length]).toEqual([4, 30]);
  });

  test('numbers that carry a unit are summarized without it', async () => {
    const encoding = await fitClinic({ weight: (x) => `${x} kg` });
    const findings = await findingsOf(clinic(1, 50, { weight: (x) => x * 2.2 }), encoding);
    expect(findings).toMatchObject([{ message: expect.stringContaining('pounds') }]);
  });

  test('the summaries hold no exact measurement', async () => {
    const { encoding } = await fitFile(csvOf(40, { x: (row) => 100.123 + 7.31 * row }));
    expect(encoding.summaries).toEqual([{ name: 'x', quantiles: [100, 170, 310, 380] }]);
  });
});

describe('booleans', () => {
  test.each([
    ['smoker', (x) => ['FALSE', 'TRUE'][x]],
    ['smoker', (x) => ['no', 'Yes'][x]],
    ['insured', (x) => Number(x === 'TRUE')],
    ['insured', (x) => (x === 'TRUE' ? 'Y' : 'N')],
  ])('another spelling of %s gives the same inputs', async (column, change) => {
    const encoding = await fitClinic();
    const { inputs, notes } = await encode(clinic(1, 50, { [column]: change }), encoding);
    expect(inputs).toEqual((await encode(clinic(1, 50), encoding)).inputs);
    expect(notes).toEqual([expect.stringContaining(`in "${column}"`)]);
  });

  test('so does the label, but 1 and 2 are not booleans', async () => {
    const file = (names) => csvOf(4, { x: (row) => row / 2, label: (row) => names[row % 2] });
    const { encoding } = await fitFile(file(['no', 'yes']));
    expect((await encode(file([1, 0]), encoding)).labels).toEqual([1, 0, 1, 0]);
    await expect(encode(file([1, 2]), encoding)).rejects.toThrow('is not one of the classes');
  });
});

describe('sentinels', () => {
  test.each([-999, -1, 0, 9999])('%d in the validation file is told, and does not hide a unit', async (code) => {
    const changes = { pulse: sometimes(code) };
    const encoding = await fitClinic(changes);
    expect(await findingsOf(clinic(0, 80, changes), encoding)).toMatchObject([{ kind: 'sentinel' }]);
    expect(await findingsOf(clinic(1, 50, { pulse: (x) => x / 60 }), encoding)).toMatchObject([{ kind: 'unit' }]);
  });

  test.each([[[-999]], [{ Pulse: ['-999.0'] }]])('"missing": %j reads them as empty cells', async (missing) => {
    const [coded, empty] = [{ pulse: sometimes(-999) }, { pulse: sometimes('') }];
    const [encoding, clean] = [await fitClinic(coded, { missing }), await fitClinic(empty)];
    expect(encoding).toEqual({ ...clean, missing });
    expect(await encode(clinic(1, 50, coded), encoding)).toEqual(await encode(clinic(1, 50, empty), clean));
  });

  test('"missing" must name columns that exist', async () => {
    await expect(fitClinic({}, { missing: { puls: [0] } })).rejects.toThrow('no column "puls" for "missing"');
  });
});

describe('rows that a site shares with the validation file', () => {
  const dataOf = async (text, encoding) => encodeTable(await read(text), encoding).data;

  test.each([0, 4, 40])('%d are counted', async (count) => {
    const encoding = await fitClinic();
    const copied = clinic(0, 80)
      .split('\n')
      .slice(1, 1 + count);
    const site = await dataOf(clinic(1, 50) + copied.join('\n'), encoding);
    expect(countSharedRows(await dataOf(clinic(0, 80), encoding), site)).toBe(count);
  });

  test('chance is not reported in small discrete tables', async () => {
    for (const levels of [2, 3, 5, 8, 15]) {
      const random = new Random(levels, 'discrete');
      const file = (rows) => csvOf(rows, { a: () => random.below(levels), b: () => random.below(levels) });
      const validation = file(60);
      const { encoding } = await fitFile(validation);
      const held = await dataOf(validation, encoding);
      for (const rows of [5, 20, 60, 200, 2000])
        expect(countSharedRows(held, await dataOf(file(rows), encoding))).toBe(0);
    }
  });
});
