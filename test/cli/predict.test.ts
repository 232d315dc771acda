import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { metrics } from 'steelyard';
import { predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { csvLines } from '../../server/run/csv.js';
import { deviation } from '../../shared/math/statistics.js';
import { mean } from '../../shared/math/vectors.js';
import { runCli } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { writeSites } from '../support/sites.js';

const cells = (csv: string) =>
  csv
    .trim()
    .split('\n')
    .map((line) => line.split(','));

function loadWithStockTfjs(run: string) {
  const { weightsManifest, ...json } = JSON.parse(readFileSync(join(run, 'model/model.json'), 'utf8'));
  const weightData = new Uint8Array(readFileSync(join(run, 'model', weightsManifest[0].paths[0]))).buffer;
  return tf.loadLayersModel(tf.io.fromMemory({ ...json, weightSpecs: weightsManifest[0].weights, weightData }));
}

test('stock TensorFlow.js opens the model and predicts the same', async () => {
  const { task, folder, test: file } = writeSites();
  await simulate({ ...task, rounds: 10, scaling: 'standard' }, { out: folder });
  const [header, ...rows] = cells((await runCli(['predict', folder, file])).stdout);
  expect(header).toEqual(['prediction', 'p_ash', 'p_birch', 'p_cedar']);

  const model = await loadWithStockTfjs(folder);
  type Metadata = { steelyard: { encoding: { features: { center: number; spread: number }[] } } };
  const { features } = (model.getUserDefinedMetadata() as Metadata).steelyard.encoding;
  const raw = cells(readFileSync(file, 'utf8')).slice(1);
  const inputs = raw.map((row) => features.map(({ center, spread }, k) => (Number(row[k]) - center) / spread));
  const expected = (model.predict(tf.tensor2d(inputs)) as tf.Tensor).dataSync();
  expect(
    relativeError(
      rows.flatMap((row) => row.slice(1).map(Number)),
      expected,
    ),
  ).toBeLessThan(1e-5);
});

test.each([undefined, 'no'])('the score of two classes rises with the positive one (%s)', async (positive) => {
  const { task, folder, test: file } = writeSites({ classes: ['yes', 'no'] });
  const summary = await simulate({ ...task, rounds: 20, positive }, { out: folder });
  const table = cells(readFileSync(file, 'utf8'));
  const unlabelled = join(folder, 'unlabelled.csv');
  writeFileSync(unlabelled, table.map((row) => row.slice(0, -1).reverse().join()).join('\n'));
  const [header, ...rows] = cells((await runCli(['predict', folder, unlabelled])).stdout);
  const truth = table.slice(1).map((row) => row[6]);
  expect(header).toEqual(['prediction', 'score']);
  expect(rows.filter(([name], row) => name === truth[row]).length / truth.length).toBe(summary.test?.accuracy);
  const labels = truth.map((name) => Number(name === (positive ?? 'yes')));
  expect(
    metrics.auc(
      rows.map(([, score]) => Number(score)),
      labels,
    ),
  ).toBeGreaterThan(0.9);
});

test('a saved model is fine-tuned with its frozen layer left as it was', async () => {
  const { task, folder } = writeSites();
  const start = tf.sequential({
    layers: [
      tf.layers.dense({
        inputShape: [6],
        units: 16,
        activation: 'tanh',
        trainable: false,
        kernelInitializer: tf.initializers.glorotUniform({ seed: 1 }),
      }),
      tf.layers.dense({ units: 3, activation: 'softmax', kernelInitializer: 'zeros' }),
    ],
  });
  await start.save({
    async save({ modelTopology, weightSpecs, weightData }) {
      writeFileSync(join(folder, 'w.bin'), new Uint8Array(weightData as ArrayBuffer));
      writeFileSync(
        join(folder, 'model.json'),
        JSON.stringify({ modelTopology, weightsManifest: [{ paths: ['w.bin'], weights: weightSpecs }] }),
      );
      return { modelArtifactsInfo: { dateSaved: new Date(0), modelTopologyType: 'JSON' } };
    },
  });
  const out = join(folder, 'run');
  const summary = await simulate({ ...task, rounds: 30, model: join(folder, 'model.json') }, { out });
  expect(summary.test?.accuracy).toBeGreaterThan(0.7);
  const tuned = await loadWithStockTfjs(out);
  expect(tuned.layers[0].getWeights()[0].dataSync()).toEqual(start.layers[0].getWeights()[0].dataSync());
});

test('a folder without a model is named', async () => {
  const { folder, test: file } = writeSites();
  expect(await runCli(['predict', folder, file])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no model\/model\.json/),
  });
});

test('class names stay text in CSV, and numbers stay numbers', () => {
  expect(csvLines([['=1+1', '@x', '-1', '-1+A1', 'a,b', '\u001b[2J', -0.5]])).toBe(
    `"'=1+1","'@x",-1,"'-1+A1","a,b",\\u001b[2J,-0.5\n`,
  );
});

test('large numbers are predicted with the defaults, and in their own units', async () => {
  const { folder, test: train, validation } = writeSites();
  // The column f5 has a deviation of some hundreds.
  const task = { validation, test: train, label: 'f5', objective: 'squared-error', rounds: 10 };
  const summary = await simulate(
    { ...task, simulation: { train, partition: { name: 'iid', clients: 2 } } },
    { out: folder },
  );
  const truth = cells(readFileSync(train, 'utf8'))
    .slice(1)
    .map((row) => Number(row[5]));
  const { rows } = await predict(folder, train);
  const error = mean(rows.map(([prediction], row) => (Number(prediction) - truth[row]) ** 2));
  expect(error / Number(summary.test?.loss)).toBeCloseTo(1, 4);
  expect(error).toBeLessThan(0.9 * deviation(truth) ** 2);
});
