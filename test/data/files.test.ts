import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { columnText, encodeTable, readTable, tableFrom } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { csvOf, encode, fitAndEncode, fitFile, opener, read } from './support.js';

const HEADER = 'größe,income,town,label';
const ROWS = ['1.72,52000.5,Zürich,bénin', '-1.5,1200,"Sète, €",malin', '0.25,-7,Zürich,malin'];
const CLEAN = `${[HEADER, ...ROWS].join('\n')}\n`;
const INPUTS = [1.72, 52000.5, 0, 1, -1.5, 1200, 1, 0, 0.25, -7, 0, 1].map(Math.fround);
const GERMAN = 'größe;income;town;label\n1,72;52.000,5;Zürich;bénin\n-1,5;1.200;Sète, €;malin\n0,25;-7;Zürich;malin';
const RECORDS = [
  { größe: 1.72, income: 52000.5, town: 'Zürich', label: 'bénin' },
  { label: 'malin', town: 'Sète, €', Income: '1200', größe: -1.5 },
  { größe: 0.25, income: -7, town: 'Zürich', label: 'malin' },
];
const utf16 = (text) => Buffer.from(text, 'utf16le');
const western = (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1');

const SAVED_AGAIN = {
  'as it is': CLEAN,
  'with a byte-order mark': `\ufeff${CLEAN}`,
  'as UTF-16': utf16(`\ufeff${CLEAN}`),
  'as big-endian UTF-16 without a mark': utf16(CLEAN).swap16(),
  'in windows-1252': western(CLEAN),
  'with one legacy row': Buffer.concat([Buffer.from(`${HEADER}\n${ROWS[0]}\n${ROWS[1]}\n`), western(ROWS[2])]),
  gzipped: gzipSync(CLEAN),
  'with mixed line ends': `${HEADER}\r\n${ROWS[0]}\r${ROWS[1]}\n${ROWS[2]}\r`,
  'with semicolons, decimal commas and thousands points': GERMAN,
  'with tabs': GERMAN.replaceAll(';', '\t'),
  'with a line that names the separator': `sep=;\n${GERMAN}`,
  'with spaces after separators': CLEAN.replace(/,(?! )/g, ', '),
  'with empty rows': `\n${CLEAN.replaceAll('\n', '\n  \n,,,\n')}`,
  'with title rows': `Export,,,\nCreated,2024-01-05,by,"A, B"\nlabel\n\n${CLEAN}`,
  'with units and totals': [HEADER, 'm,EUR,,', ...ROWS, 'Total,53193.5,,'].join('\n'),
  'as two files joined': [HEADER, ROWS[0], `\ufeff${HEADER}`, ROWS[1], ROWS[2]].join('\n'),
  'in a code fence': `\`\`\`csv\n${CLEAN}\`\`\``,
  'with an unnamed index and a trailing separator': [`,${HEADER},`, ...ROWS.map((row, i) => `${i},${row},`)].join('\n'),
  'in capitals': CLEAN.toUpperCase(),
  'with separate accents': CLEAN.normalize('NFD'),
  'by NumPy': `# ${CLEAN.replace('1.72', '1.719999999999999973e+00')}`,
  'with numbers as people type them': CLEAN.replace('52000.5', '"$52,000.50"')
    .replace('-1.5', '−１.５')
    .replace('-7', '(7)'),
  'as JSON Lines': RECORDS.map((record) => JSON.stringify(record)).join('\r\n'),
  'as a JSON array': JSON.stringify(RECORDS, null, 2),
};

describe.each(Object.entries(SAVED_AGAIN))('a file saved %s', (_, content) => {
  test('gives the clean result as a client file', async () => {
    const { encoding } = await fitFile(CLEAN, { scaling: 'none' });
    expect(await encode(content, encoding)).toMatchObject({ inputs: INPUTS, labels: [0, 1, 1] });
  });

  test('gives the clean result as the validation file', async () => {
    const { encoding } = await fitFile(content, { scaling: 'none' });
    expect(await encode(CLEAN, encoding)).toMatchObject({ inputs: INPUTS, labels: [0, 1, 1] });
  });
});

test('rows, text and a Blob give what a file gives', async () => {
  const { encoding } = await fitFile(CLEAN, { scaling: 'none' });
  for (const data of [RECORDS, CLEAN, new Blob([gzipSync(western(CLEAN))])]) {
    expect([...encodeTable(await tableFrom(data, 'data'), encoding).data.inputs]).toEqual(INPUTS);
  }
  await expect(tableFrom({ inputs: [1] }, 'data')).rejects.toThrow('data must be CSV text');
});

test('nested JSON becomes columns, and absent keys and NaN are empty cells', async () => {
  const lines = '{"x":[1,2],"label":"NaN x"}\n{"x":[3,NaN],"y":{"z":5},"label":"b"}';
  const { encoding } = await fitFile(lines, { scaling: 'none' });
  expect(encoding).toMatchObject({ columns: ['x.0', 'x.1', 'y.z'], classes: ['b', 'NaN x'] });
  expect((await encode(lines, encoding)).inputs).toEqual([1, 2, 5, 3, 2, 5]);
});

test('a legacy code page is found from the names that the task knows, or set', async () => {
  const russian = 'x,label\n1,да\n2,нет\n';
  const legacy = Buffer.from('x,label\n1,\xe4\xe0\n2,\xed\xe5\xf2\n', 'latin1');
  const { labels, notes } = await encode(legacy, (await fitFile(russian)).encoding);
  expect(labels).toEqual([0, 1]);
  expect(notes.join()).toContain('read as windows-1251');
  expect((await fitFile(legacy)).notes.join()).toContain('set "codePage"');
  expect((await fitFile(legacy, { codePage: 'windows-1251' })).encoding.classes).toEqual(['да', 'нет']);
  const japanese = Buffer.from('x,label\n1,\x95\x5c\n2,\x82\xa0\n', 'latin1');
  expect((await encode(japanese, (await fitFile('x,label\n1,表\n2,あ\n')).encoding)).labels).toEqual([1, 0]);
});

test.each([
  ['x,label\n1.234,a\n2.345,b', {}, [1.234, 2.345]],
  ['x,label\n"1,234",a\n12,b', {}, [1234, 12]],
  ['x;label\n1,234;a\n2,345;b', {}, [1.234, 2.345]],
  ['x;label\n1.234;a\n0.5;b', {}, [1.234, 0.5]],
  ['x;label\n1.234;a\n1.000.000;b', {}, [1234, 1e6]],
  ['x;y;label\n1.234;0,5;a\n12;1;b', {}, [1234, 0.5, 12, 1]],
  ['x;label\n1.234;a\n12;b', { decimal: ',' }, [1234, 12]],
  ['x\tlabel\n1,234\ta\n12\tb', { decimal: ',' }, [1.234, 12]],
])('the decimal mark of %j with %j', async (content, options, values) => {
  expect((await fitAndEncode(content, { scaling: 'none', ...options })).inputs).toEqual(values.map(Math.fround));
});

test.each([
  ['', 'site.csv is empty'],
  ['x,label\n', 'no rows of data'],
  ['x,label\n1,a\n\n2\n3,b', 'site.csv, line 4: the row "2" has 1 cell, but the header on line 1 has 2'],
  ['x,label\n1,"a\nb"\n2,b,c\n3,a', 'line 4: the row "2,b,c" has 3 cells'],
  ['x,label\n1,a\n2,"b\n3,a\n', 'line 3: a cell opens with a double quote'],
  ['x,label\n1,a\n2,"b\n3,"a"\n', 'line 3: a cell opens with a double quote'],
  ['x,label\n1,a\n2,b\nabout 3,a', 'line 4, column "x": "about 3" is not a number'],
  ['x,y,label\nlow,high,a\n1,2,b\n3,4,a', 'line 2, column "x": "low" is not a number'],
  [csvOf(200, { x: (row) => (row % 10 ? row : `<${row}`) }), 'line 2, column "x": "<0" is not a number'],
  ['x,label\n1,a\n1e+99,b', 'line 3, column "x": "1e+99" is too large'],
  ['x;label\n1.234;a\n12;b', 'line 2, column "x": "1.234" may have a decimal mark'],
  ['x;y;label\n1.234;0.5;a\n1,5;1;b', '"1.234" may have a decimal mark'],
  ['x,labels\n1,a\n2,b', 'no column "label" for the labels. Did you mean "labels"?'],
  ['1,2,0\n3,4,1', 'add a row of column names'],
  ['x,x,label\n1,2,a\n3,4,b', '2 columns named "x"'],
  ['{"x":1,"label":"a"}\n{"x":2 "label":"b"}', 'line 2, column 8: a comma is missing'],
  ['{"x":1,"label":"a"}\n{"x":2,"x":3,"label":"b"}', 'line 2, column 8: the key "x" is given twice'],
  ['{"x":1,"label":"a"}\n[2]', 'line 2: a row must be an object'],
  ['PK\x03\x04', 'a spreadsheet workbook'],
  [gzipSync(CLEAN).subarray(0, -9), 'gzip file that is cut short'],
])('bad file %# is refused with its cause', async (content, message) => {
  const error = await fitAndEncode(content).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SteelyardError);
  expect(error.message).toContain(message);
});

test('a missing file is named', async () => {
  await expect(readTable('gone.csv', opener({}))).rejects.toThrow('Cannot read gone.csv: there is no such file');
});

test('input past a limit is refused without reading on, and the file is closed', async () => {
  let closed = false;
  async function* endless() {
    try {
      for (;;) yield Buffer.alloc(2 ** 20, 'x');
    } finally {
      closed = true;
    }
  }
  await expect(readTable('long.csv', endless)).rejects.toThrow('over the limit of 16,777,216 characters in one row');
  expect(closed).toBe(true);
  await expect(read(`${'a,'.repeat(50_000)}a\n`)).rejects.toThrow('over the limit of 50,000 columns');
});

test('quotes, characters and line ends survive the ends of blocks, and lines are counted across them', async () => {
  const note = (row) => `é€ "${row}",\n${'𝄞'.repeat(row % 23)}.`;
  const text = csvOf(12_000, { note: (row) => `"${note(row).replaceAll('"', '""')}"` }).replaceAll('\n', '\r\n');
  const expected = Array.from({ length: 12_000 }, (_, row) => note(row).replace('\n', ' '));
  for (const save of [Buffer.from, utf16]) {
    expect(columnText(await read(save(`\ufeff${text}`)), 'note')).toEqual(expected);
    await expect(read(save(`\ufeff${text}short`))).rejects.toThrow('line 24002:');
  }
});

test('any table comes back as it was written', async () => {
  const word = fc.string({ unit: fc.constantFrom(...'aé語,;|\t"\n '), maxLength: 6 }).map((text) => `a${text}z`);
  const number = fc.double({ min: -1e30, max: 1e30, noNaN: true });
  const rows = fc.array(fc.tuple(word, number), { minLength: 1, maxLength: 12 });
  const form = [fc.constantFrom(...',;\t|'), fc.constantFrom('\n', '\r\n', '\r'), fc.integer({ min: 1, max: 50 })];
  const property = fc.asyncProperty(rows, ...form, async (cells, delimiter, lineEnd, chunkBytes) => {
    const lines = [['word', 'number'], ...cells.map(([text, value]) => [`"${text.replaceAll('"', '""')}"`, value])];
    const file = lines.map((line) => line.join(delimiter)).join(lineEnd);
    const table = await readTable('t', opener({ t: file }, chunkBytes));
    expect(columnText(table, 'word')).toEqual(cells.map(([text]) => text.replace(/\s+/g, ' ')));
    expect(columnText(table, 'number').map(Number)).toEqual(cells.map(([, value]) => value + 0));
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('any content gives finite inputs or a clear error', async () => {
  const pieces = [
    'x,label\n',
    '1,a\n',
    '2,b\n',
    '{"x":1,"label":2}\n',
    'sep=;\n',
    '1.234',
    ...',;"\n\r{}[]: -e1\0\xe9\xff',
  ];
  const file = fc.array(fc.constantFrom(...pieces), { maxLength: 14 });
  const property = fc.asyncProperty(file, async (parts) => {
    const result = await fitAndEncode(Buffer.from(parts.join(''), 'latin1')).catch((error) => error);
    if (result instanceof Error) expect(result).toBeInstanceOf(SteelyardError);
    else expect(result.inputs.every(Number.isFinite)).toBe(true);
  });
  await fc.assert(property, { seed: 2, numRuns: 1500 });
});
