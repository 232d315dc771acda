import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import fc from 'fast-check';
import { join } from 'steelyard/client';
import { loadPredictor } from 'steelyard/predict';
import { evaluate } from 'steelyard/server';
import { expect, test } from 'vitest';
import { holdBack } from '../../client-sdk/training/hold-back.js';
import { readRunModel } from '../../server/run/exported-model.js';
import { encodeData } from '../../shared/data/encode-data.js';
import { Random } from '../../shared/math/random.js';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { runCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

/** The label is high where x is above `level`, which differs from site to site. */
function rowsOf(name: string, count: number, level = 0) {
  const random = new Random(name);
  return Array.from({ length: count }, () => {
    const [x, y] = [random.normal(), random.normal()];
    return { x, y, kind: x > level ? 'high' : 'low' };
  });
}

const folder = scratchFolder();
function fileOf(name: string, rows: object[]) {
  writeFileSync(joinPath(folder, name), JSON.stringify(rows));
  return joinPath(folder, name);
}
const task = { validation: fileOf('validation.json', rowsOf('validation', 100)), test: undefined, rounds: 8 };
const [own, unseen] = [rowsOf('own', 300, 0.8), rowsOf('unseen', 500, 0.8)];

/** Joins a run that a larger, usual site leads. */
async function joinBeside(data: Record<string, unknown>[], options = {}, settings = {}) {
  const { url, out } = await coordinate({ ...task, ...settings }, { minClients: 2 });
  const common = { url, token: TOKEN, state: false as const, worker: false };
  const notes: string[] = [];
  await join({ ...common, data: rowsOf('usual', 2000) });
  return { out, notes, client: await join({ ...common, data, on: { note: (note) => notes.push(note) }, ...options }) };
}

test.each(['cross-entropy', 'auc'])(
  'under %s a site that differs keeps its copy, and can load it',
  async (objective) => {
    const flipped = objective === 'auc';
    // A ranking does not change with the level, so here the site's label follows the other column.
    const [mine, later] = [own, unseen].map((rows) => (flipped ? rows.map((r) => ({ ...r, x: r.y, y: r.x })) : rows));
    const { client, out, notes } = await joinBeside(mine, { holdBack: 0.25, worker: !flipped }, { objective });
    const { kept, heldBackRows, files } = await client.fineTune();
    expect(kept).toBe(true);
    expect(client.rows + heldBackRows).toBe(300);
    expect(notes.join()).not.toMatch(/may have trained/);
    const predictions = await (await loadPredictor(files)).predict(later);
    expect(await client.predict(later)).toEqual(predictions);
    const accuracy = predictions.filter(({ prediction }, i) => prediction === later[i].kind).length / later.length;
    expect(accuracy).toBeGreaterThan(Number((await evaluate(out, later)).accuracy) + 0.1);
    await client.leave();
  },
);

test('a copy that is worse on the held-back rows is dropped', async () => {
  const { client, out, notes } = await joinBeside(own);
  await client.finished;
  // The labels are wrong wherever the copy can train on them, and right where it is judged.
  const rows = rowsOf('mixed', 300);
  const sides = await sidesOf(rows, out);
  const wrong = rows.map((row) => ({ ...row, kind: row.kind === 'low' ? 'high' : 'low' }));
  const wrongSides = await sidesOf(wrong, out);
  const data = [...rows.filter((_, i) => sides[i]), ...wrong.filter((_, i) => !wrongSides[i])];
  const { kept, before, after, files } = await client.fineTune(data);
  expect(kept).toBe(false);
  expect(after?.accuracy).toBeLessThan(Number(before.accuracy));
  expect(notes.join()).toMatch(/may have trained on the rows that evaluate/);
  const final = await (await loadPredictor(out)).predict(rows);
  expect([await client.predict(rows), await (await loadPredictor(files)).predict(rows)]).toEqual([final, final]);
  expect(await client.fineTune(own.slice(0, 20))).toMatchObject({ kept: false, reason: expect.stringMatching(/Only/) });
});

/** Whether each row would be held back. */
async function sidesOf(rows: Record<string, unknown>[], run: string) {
  const data = await encodeData(rows, (await readRunModel(run)).encoding);
  const held = new Set(holdBack(data, 0.2).held.inputs);
  return rows.map((_, i) => held.has(data.inputs[2 * i]));
}

test('a row stays on its side when rows are added or reordered, and so does a whole group', () => {
  const dataOf = (values: number[]) => ({
    rows: values.length,
    inputs: Float32Array.from(values),
    labels: new Float32Array(values.length),
  });
  const distinct = fc.uniqueArray(fc.nat(1e6), { minLength: 20 });
  const stable = fc.property(distinct, fc.nat(9), (values, fewer) => {
    const some = values.slice(fewer).reverse();
    const { held, rest } = holdBack(dataOf(values), 0.3);
    expect(held.rows + rest.rows).toBe(values.length);
    expect([...holdBack(dataOf(some), 0.3).held.inputs]).toEqual(some.filter((value) => held.inputs.includes(value)));
  });
  fc.assert(stable, { seed: 1 });
  const values = Array.from({ length: 1000 }, (_, i) => i);
  const groups = { groups: Int32Array.from(values, (i) => i % 50), groupNames: values.slice(0, 50).map(String) };
  const { held, rest } = holdBack({ ...dataOf(values), ...groups }, 0.2);
  expect([held.rows > 0, held.groups?.some((group) => rest.groups?.includes(group))]).toEqual([true, false]);
  // Two different rows in all are no copies, and both sides get both.
  expect(holdBack(dataOf(values.map((i) => i % 2)), 0.2).held.rows / 1000).toBeCloseTo(0.2, 1);
});

test('join --fine-tune saves a folder that evaluate takes, and never into a run', async () => {
  const { url, out } = await coordinate(task, { minClients: 2 });
  await join({ url, token: TOKEN, state: false, worker: false, data: rowsOf('usual', 2000) });
  const command = ['join', url, '--data', fileOf('own.json', own), '--fine-tune'];
  const options = { cwd: folder, env: { STEELYARD_TOKEN: TOKEN } };
  expect((await runCli([...command, 'mine'], options)).stdout).toMatch(/copy is better on the \d+ held-back rows/);
  expect((await evaluate(joinPath(folder, 'mine'), unseen)).accuracy).toBeGreaterThan(0.9);
  expect(await runCli([...command, out], options)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/holds a run/),
  });
  await expect(join({ url, data: own, holdBack: 20 })).rejects.toThrow(/"holdBack" must be a share/);
});
