import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { TensorProto_DataLocation as DataLocation, ModelProtoSchema } from 'onnx-buf';
import { join as joinRun } from 'steelyard/client';
import { evaluate, predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { readRunModel } from '../../server/run/exported-model.js';
import { readModelFile } from '../../server/run/model-file.js';
import { modelToOnnx } from '../../server/run/onnx-export/graph-to-onnx.js';
import { OnnxWriter } from '../../server/run/onnx-export/writer.js';
import { Random } from '../../shared/math/random.js';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { relativeError } from '../engine/support.js';
import { ROOT } from '../support/cli.js';
import { runOnnx } from '../support/onnxruntime.js';
import { scratchFolder } from '../support/scratch.js';

const ROWS = 12;
const [CHANNELS, SIDE] = [2, 6];
const SIZE = CHANNELS * SIDE * SIDE;
const fixture = (name: string) => join(ROOT, 'test/models/onnx', `${name}.onnx`);
const decode = (path: string) => fromBinary(ModelProtoSchema, readFileSync(path));

/** The same images of four classes, where the fixtures have three: as IDX files, and as a table in PyTorch's order. */
function writeImages() {
  const folder = scratchFolder();
  const random = new Random('images');
  const planes = Float32Array.from({ length: ROWS * SIZE }, () => random.below(5));
  const labels = Array.from({ length: ROWS }, (_, row) => row % 4);
  const pixels = planes.map((_, i) => {
    const at = i % SIZE;
    return planes[i - at + (at % CHANNELS) * SIDE * SIDE + Math.floor(at / CHANNELS)];
  });
  const write = (name: string, contents: string | Uint8Array) => {
    writeFileSync(join(folder, name), contents);
    return join(folder, name);
  };
  const idx = (sizes: number[], values: Iterable<number>) =>
    Uint8Array.of(0, 0, 8, sizes.length, ...sizes.flatMap((size) => [0, 0, 0, size]), ...values);
  const header = [...Array.from({ length: SIZE }, (_, i) => `p${SIZE - i}`), 'y'];
  const lines = labels.map((label, row) => [...planes.subarray(row * SIZE, (row + 1) * SIZE), label]);
  return {
    planes,
    pixels,
    table: write('table.csv', [header, ...lines].join('\n')),
    images: {
      images: write('images.idx', idx([ROWS, SIDE, SIDE, CHANNELS], pixels)),
      labels: write('labels.idx', idx([ROWS], labels)),
    },
  };
}

const { planes, pixels, table, images } = writeImages();
const settings = { scaling: 'none', rounds: 2, strategy: 'fedavg', earlyStopping: false, localSteps: 2, batchSize: 4 };

async function run(model: object, data: typeof images | string = images, more = {}, out = scratchFolder()) {
  const notes: string[] = [];
  const simulation = { train: data, partition: { name: 'iid', clients: 2 } };
  const label = data === table ? 'y' : undefined;
  const task = { ...settings, model: { name: 'file', ...model }, validation: data, test: data, label, simulation };
  const summary = await simulate({ ...task, ...more } as never, {
    out,
    workers: 1,
    onNote: (note) => notes.push(note),
  });
  return { out, summary, notes, onnx: join(out, 'model/model.onnx') };
}

function softmaxRows(logits: Float32Array) {
  const sumAt = (i: number) => logits.subarray(i - (i % 4), i - (i % 4) + 4).reduce((sum, z) => sum + Math.exp(z), 0);
  return logits.map((z, i) => Math.exp(z) / sumAt(i));
}

async function expectSamePredictions(out: string, data: typeof images | string, logits: Float32Array) {
  const expected = (await predict(out, data)).rows.flatMap((row) => row.slice(1) as number[]);
  expect(relativeError(softmaxRows(logits), expected)).toBeLessThan(1e-5);
}

async function changedWeights(before: string, after: string) {
  const [first, second] = [await readModelFile(before), await readModelFile(after)];
  const old = new Map(first.weights.map(({ name, values }) => [name, values]));
  expect(second.weights.map(({ name }) => name).sort()).toEqual([...old.keys()].sort());
  return second.weights.flatMap(({ name, values }) => (relativeError(values, old.get(name)) > 0 ? name : [])).sort();
}

const logitsOfFile = (path: string) => runOnnx(readFileSync(path), planes, [CHANNELS, SIDE, SIDE]);

test.each([
  ['torchscript', images],
  ['dynamo', table],
])('a run from a %s file gives that file back, with a new head and what was trained', async (exporter, data) => {
  const path = fixture(`residual.${exporter}`);
  const { out, onnx, summary } = await run({ path, train: ['5.conv2', '5.bn2.*'] }, data);
  expect(await changedWeights(path, onnx)).toEqual([
    '5.bn2.bias',
    '5.bn2.weight',
    '5.conv2.weight',
    '9.bias',
    '9.weight',
  ]);
  expect(decode(onnx).graph.input).toEqual(decode(path).graph.input);
  expect(decode(onnx).graph.output[0].type.value.value).toMatchObject({
    shape: { dim: [{}, { value: { value: 4n } }] },
  });
  await expectSamePredictions(out, data, await logitsOfFile(onnx));
  expect((await evaluate(out, data)).loss).toBeCloseTo(summary.test.loss, 6);

  const { model } = await readRunModel(out);
  const [rows, shape] = data === table ? [planes, [CHANNELS, SIDE, SIDE]] : [pixels, [SIDE, SIDE, CHANNELS]];
  await expectSamePredictions(out, data, await runOnnx(await modelToOnnx(model), rows, shape));
});

test('adapters are merged into the weights, and a warm start goes on from either file', async () => {
  const path = fixture('residual.torchscript');
  const first = await run({ path, lora: { rank: 1, weights: ['4.conv1', '5.conv*'] } });
  const adapted = ['4.conv1.weight', '5.conv1.weight', '5.conv2.weight'];
  expect(await changedWeights(path, first.onnx)).toEqual([...adapted, '9.bias', '9.weight']);
  await expectSamePredictions(first.out, images, await logitsOfFile(first.onnx));
  expect((await evaluate(first.out, images)).loss).toBeCloseTo(first.summary.test.loss, 5);
  for (const start of [join(first.out, 'model/model.json'), first.onnx]) {
    const { out, onnx, notes } = await run({ path: start, train: ['9.bias'] });
    expect(notes.join()).toContain("The starting model's encoding is kept");
    expect(await changedWeights(first.onnx, onnx)).toEqual(['9.bias']);
    await expectSamePredictions(out, images, await logitsOfFile(onnx));
  }
  expect(existsSync((await run({ name: 'linear' }, images, {}, first.out)).onnx)).toBe(false);
});

/** The fixture with a change, in a folder of its own. */
function changedFixture(change: (graph: ReturnType<typeof decode>['graph'], folder: string) => void) {
  const [file, folder] = [decode(fixture('residual.torchscript')), scratchFolder()];
  change(file.graph, folder);
  writeFileSync(join(folder, 'net.onnx'), toBinary(ModelProtoSchema, file));
  return { folder, path: join(folder, 'net.onnx') };
}

test('weights that the exporter stored once are trained apart', async () => {
  const { path } = changedFixture((graph) => {
    const out = new OnnxWriter();
    out.op('Identity', ['5.bn1.bias'], {}, '5.bn2.bias');
    graph.initializer = graph.initializer.filter(({ name }) => name !== '5.bn2.bias');
    graph.node.unshift(...out.nodes);
  });
  const { out, onnx } = await run({ path, train: ['5.bn1.bias'] });
  expect(await changedWeights(path, onnx)).toEqual(['5.bn1.bias', '9.bias', '9.weight']);
  await expectSamePredictions(out, images, await logitsOfFile(onnx));
});

test('a file that spells its number of classes out is written anew', async () => {
  const { path } = changedFixture((graph) => {
    const out = new OnnxWriter();
    graph.output[0].name = out.op('Reshape', [graph.output[0].name, out.integers(-1, 3)]);
    graph.initializer.push(...out.initializers);
    graph.node.push(...out.nodes);
  });
  const { out, onnx, notes } = await run({ path, train: [] }, table);
  expect(notes.join()).toContain('The ONNX file cannot hold the trained weights as it is');
  expect(await changedWeights(path, onnx)).toEqual(['9.bias', '9.weight']);
  await expectSamePredictions(out, table, await logitsOfFile(onnx));
});

test('a resumed coordinator writes and serves the file, with external data inlined and its source gone', async () => {
  const { folder, path } = changedFixture(({ initializer: [tensor] }, at) => {
    writeFileSync(join(at, 'net.data'), tensor.rawData);
    const externalData = [{ $typeName: 'onnx.StringStringEntryProto', key: 'location', value: 'net.data' }];
    Object.assign(tensor, { rawData: new Uint8Array(), dataLocation: DataLocation.EXTERNAL, externalData });
  });
  const model = { name: 'file', path, lora: { rank: 1 } };
  const task = { ...settings, model, validation: table, test: undefined, label: 'y' };
  const first = await coordinate(task);
  await first.close();
  const { url, out, finished, request } = await coordinate(task, { out: first.out });
  rmSync(folder, { recursive: true });
  const served = new Uint8Array(await (await request('/api/model/model.onnx')).arrayBuffer());
  expect(await runOnnx(served, planes, [CHANNELS, SIDE, SIDE])).toHaveLength(4 * ROWS);
  await joinRun({ url, token: TOKEN, data: readFileSync(table, 'utf8'), state: scratchFolder(), worker: false });
  await finished;
  const onnx = join(out, 'model/model.onnx');
  await expectSamePredictions(out, table, await logitsOfFile(onnx));
});
