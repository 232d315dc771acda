import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join as joinPath } from 'node:path';
import { toBinary } from '@bufbuild/protobuf';
import { ModelProtoSchema } from 'onnx-buf';
import { resolveTask } from 'steelyard';
import { join } from 'steelyard/client';
import { evaluate, predict } from 'steelyard/server';
import { describe, expect, test } from 'vitest';
import { ticketTask } from '../../examples/language/tickets.js';
import { decode } from '../../shared/protocol/codec.js';
import { listInputs } from '../../simulations/compare/inputs.js';
import { browserProfiles, startCoordinator, TOKEN } from '../browser/support.js';
import { dial } from '../coordinator/harness.js';
import { normals } from '../engine/support.js';
import { floats, input, node, onnxModel } from '../onnx/support.js';
import { hasChromium, pageFaults } from '../support/chromium.js';
import { savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { serveUntil } from '../support/restart.js';
import { scratchFolder } from '../support/scratch.js';
import { briefTask, simulated } from './support.js';

const siteOf = (task, id: string) => joinPath(task.simulation.clients, `${id}.csv`);
const contribute = (url: string, task, id: string) =>
  join({ url, token: TOKEN, id, data: { path: siteOf(task, id) }, state: false, worker: false });

/** A brief task on a copy of the model's folder, in which some files are replaced or removed. */
function withFiles(files: Record<string, string | Uint8Array | undefined>) {
  const [task, folder] = [briefTask('dft'), scratchFolder()];
  cpSync(dirname(task.model.path), folder, { recursive: true });
  for (const [name, contents] of Object.entries(files)) {
    if (contents === undefined) rmSync(joinPath(folder, name));
    else writeFileSync(joinPath(folder, name), contents);
  }
  return { ...task, model: joinPath(folder, 'model.onnx') };
}

/** Each token's logits are its row of a table, with any `mixing` of the positions. */
function bigramModel({ vocabulary = 64, mixing = false, names = ['ids'] } = {}) {
  const nodes = [node('Gather', ['table', names[0]], mixing ? 'own' : 'y')];
  if (mixing) nodes.push(node('ReduceMean', ['own'], 'all', { axes: [1] }), node('Add', ['own', 'all'], 'y'));
  if (names[1]) nodes.splice(0, 1, node('Add', names, 'sum'), node('Gather', ['table', 'sum'], 'y'));
  const model = onnxModel([], nodes, [floats('table', [vocabulary, vocabulary], normals(vocabulary ** 2, 'table'))]);
  model.graph.input = names.map((name) => input(name, ['batch', 12], 7));
  return { 'model.onnx': toBinary(ModelProtoSchema, model) };
}

// The starting model answers a quarter of the prompts, greedily or by sampling.
test.each([
  ['dft', 'accuracy', 0.7],
  ['disco', 'sampledAccuracy', 0.45],
])('%s raises its %s, and the site with wrong answers loses its weight', async (objective, metric, bar) => {
  const task = ticketTask(scratchFolder(), objective, 0, { site: 50, validation: 48, test: 64 });
  const { out, summary } = await simulated({ ...task, rounds: 24, evaluateEvery: 24 });
  expect(summary.test[metric]).toBeGreaterThan(bar);
  expect(summary.clients.map(({ id, weight }) => [id, weight > 0.25, weight < 0.05])).toEqual([
    ...['north', 'south', 'west'].map((id) => [id, true, false]),
    ['wrong', false, true],
  ]);
  expect((await evaluate(out, task.test)).loss).toBeCloseTo(summary.test.loss, 3);
  const lines = readFileSync(task.test, 'utf8').trim().split('\n').slice(1);
  const { columns, rows } = await predict(out, task.test);
  const right = rows.filter(([completion], row) => lines[row].endsWith(`,${completion}`));
  expect([columns, right.length / rows.length]).toEqual([['prediction'], summary.test.accuracy]);
});

test("a later run starts from the run's ONNX file, which brings its tokenizer", async () => {
  const first = await simulated(briefTask('dft'));
  const from = (file: string, changes = {}) => {
    const task = briefTask('disco', { optimizer: { name: 'sgd', lr: 1e-30 }, ...changes });
    return simulated({ ...task, model: { ...task.model, path: joinPath(first.out, 'model', file) } });
  };
  expect(savedWeights((await from('model.onnx')).out)).toEqual(savedWeights(first.out));
  await expect(from('model.json')).rejects.toThrow('give its model/model.onnx');
  await expect(from('model.onnx', { objective: 'cross-entropy' })).rejects.toThrow('cannot train a language model');
});

test("dft's tracked means survive a restart of every party", async () => {
  const task = briefTask('dft', { rounds: 8 });
  const files = ['north', 'south', 'west', 'wrong'].map((id) => siteOf(task, id));
  const folder = scratchFolder();
  expect(await serveUntil(task, { folder, files }, 3)).toBeLessThan(8);
  await serveUntil(task, { folder, files });
  expect(savedWeights(joinPath(folder, 'served'))).toEqual(savedWeights((await simulated(task)).out));
  const state = joinPath(folder, 'state-0');
  const name = readdirSync(state, { recursive: true }).find((path) => path.endsWith('.tracked.msgpack'));
  const { step, rows } = decode(readFileSync(joinPath(state, name))).after.objective;
  expect([step, rows.logU.filter(Number.isFinite).length]).toEqual([16, 8]);
});

describe.runIf(hasChromium)('the /join page', () => {
  const newProfile = browserProfiles();

  test('trains beside Node clients as a simulation does, after the coordinator has resumed without its tokenizer', async () => {
    const [task, out] = [{ ...withFiles({}), objective: { name: 'disco', answerTokens: 3 } }, scratchFolder()];
    const { out: expected } = await simulated(task);
    await (await startCoordinator(task, { out })).close();
    rmSync(joinPath(dirname(task.model), 'tokenizer.json'));
    const { url, finished } = await startCoordinator(task, { out, minClients: 4 });
    const page = await (await newProfile()).newPage();
    const faults = pageFaults(page);
    await page.goto(`${url}/join#token=${TOKEN}`);
    await page.getByLabel('Your data').setInputFiles(siteOf(task, 'north'));
    await page.getByLabel('Your name').fill('north');
    await page.getByRole('button', { name: 'Start' }).click();
    const [client] = await Promise.all(['south', 'west', 'wrong'].map((id) => contribute(url, task, id)));
    await Promise.all([finished, client.finished]);
    expect(faults).toEqual([]);
    expect(relativeError(savedWeights(out), savedWeights(expected))).toBeLessThan(1e-4);
    expect(await client.predict(['my phone is slow today ?'])).toEqual([{ prediction: expect.any(String) }]);
  });
});

test.each([
  { secureAggregation: true },
  { privacy: { unit: 'client', epsilon: 50, delta: 1e-3 } },
  { participation: { buffer: 2 } },
  { validationObjective: { name: 'dft', answerTokens: 3, samples: 0 } },
  { strategy: 'penalty' },
])('a run goes with %j', async (changes) => {
  const { rounds, test } = (await simulated(briefTask('dft', changes))).summary;
  expect([rounds, Number.isFinite(test.loss)]).toEqual([3, true]);
});

test('one table is split, on any number of threads, for a model with one input and no dense head', async () => {
  const { test: train, ...task } = withFiles(bigramModel());
  const simulation = { train, partition: { name: 'iid', clients: 2 } };
  const [one, two] = [
    await simulated({ ...task, simulation }),
    await simulated({ ...task, simulation }, { workers: 2 }),
  ];
  expect(savedWeights(two.out)).toEqual(savedWeights(one.out));
  const { files } = await listInputs(resolveTask({ ...task, simulation }));
  expect(files.map(({ name }) => name)).toContain('model/tokenizer.json');
});

test('long prompts and answers are cut, with a note, and empty ones are refused by their line', async () => {
  const task = briefTask('dft');
  const withRow = (row: string, onNote?) => {
    writeFileSync(task.test, `prompt,answer\nmy phone is slow ?,restart phone\n${row}\n`);
    return simulated(task, { onNote });
  };
  const notes = [];
  await withRow(`${'hello '.repeat(20)}?,clean the office phone`, (note) => notes.push(note));
  expect(notes.join()).toMatch(
    /1 of 2 prompts were cut to their last 9 tokens.*1 of 2 answers were cut to their first 3/,
  );
  await expect(withRow('my phone is slow ?,')).rejects.toThrow(/line 3, column "answer": "" is no answer/);
  await expect(withRow(',restart phone')).rejects.toThrow(/line 3, column "prompt": "" is no prompt/);
});

describe('refused by name', () => {
  test.each([
    [{ model: undefined }, /is dft, which needs a causal language model/],
    [{ privacy: { unit: 'row', epsilon: 3, delta: 1e-5 } }, /does not cover the objective "dft"/],
    [{ objective: { name: 'disco', surrogate: 'hinge' } }, /is disco, which .*Use the surrogate "squared-hinge"/],
    [{ validationObjective: 'dft' }, /same kind/],
    [{ text: undefined }, /one column of prompts \(--text\)/],
    [{ encoder: 'team/model' }, /Remove "encoder"/],
    [{ objective: { name: 'dft', answerTokens: 12 } }, /takes 12 tokens.*none for a prompt/],
  ])('the task %j', (changes, message) => expect(simulated(briefTask('dft', changes))).rejects.toThrow(message));

  test.each([
    [/no tokenizer.json beside/, { 'tokenizer.json': undefined }],
    [/The tokenizer cannot be read/, { 'tokenizer.json': '{}' }],
    [/"eos_token" in tokenizer_config.json/, { 'tokenizer_config.json': '{}' }],
    [/more tokens than the model's 8/, bigramModel({ vocabulary: 8 })],
    [/not causal/, bigramModel({ mixing: true })],
    [/takes "offsets", which a tokenizer does not give/, bigramModel({ names: ['input_ids', 'offsets'] })],
    [/to logits \[batch, tokens, vocabulary\]/, { 'model.onnx': readFileSync('test/models/onnx/bert.dynamo.onnx') }],
  ])('a model folder: %s', (message, files) => expect(simulated(withFiles(files))).rejects.toThrow(message));

  test('the Python client and earlier releases, which read encodings up to version 3', async () => {
    const { url } = await startCoordinator(briefTask('dft'));
    expect(await dial(url, 'old', { graphVersion: 1, encodingVersion: 3 }).verdict).toMatchObject({
      message: expect.stringMatching(/language model with "dft" or "disco".*in place of Python/),
      retry: false,
    });
  });
});
