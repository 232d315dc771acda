import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readJson } from '../../shared/data/json.js';
import { opener } from './support.js';

const read = (content, maxBytes = 2 ** 20) => readJson(opener({ 'task.json': content }), 'task.json', maxBytes);
const TASK = '{\r\n  "label": "é",\r\n  "ignore": ["a"]\r\n}';

test.each([
  `\ufeff${TASK}`,
  Buffer.from(`\ufeff${TASK}`, 'utf16le'),
  Buffer.from(TASK, 'latin1'),
  `// why\n${TASK.replace(']', ',],')}`,
  `\`\`\`json\n${TASK}\n\`\`\``,
])('a task saved in way %# is the same task', async (content) => {
  expect(await read(content)).toEqual({ label: 'é', ignore: ['a'] });
});

test.each([
  [' \n', 'task.json is empty'],
  ['// nothing', 'a value is expected'],
  [TASK.replace(',', ''), 'task.json, line 3, column 3: a comma is missing'],
  [TASK.slice(0, -1), 'a closing } is missing'],
  ['{"validation": "C:\\data"}', 'a backslash must be written twice'],
  ['{"a": {"b": 1,\n"b": 2}}', 'line 2, column 1: the key "b" is given twice'],
  ['['.repeat(200_000), 'nested too deeply'],
  [' '.repeat(2 ** 20 + 1), 'larger than the limit of 1 MiB'],
])('bad JSON %# is refused with its cause', async (content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});

test('"__proto__" is a key like any other', async () => {
  expect(Object.keys(await read('{"__proto__": {"rounds": 1}}'))).toEqual(['__proto__']);
});

test('valid JSON gives what JSON.parse gives', async () => {
  const property = fc.asyncProperty(fc.json(), async (text) => {
    expect(await read(text)).toEqual(JSON.parse(text));
  });
  await fc.assert(property, { seed: 4 });
});
