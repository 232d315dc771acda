import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { savedWeights } from '../support/cli.js';
import { writeSites } from '../support/sites.js';
import './support.js';

test('a batch normalization model trains from a bare topology, and its export has the statistics', async () => {
  const sites = writeSites();
  // The bias puts the features far from the initial statistics, which would then give one class for every row.
  const biasInitializer = tf.initializers.constant({ value: 30 });
  const layers = [
    tf.layers.dense({ units: 8, inputShape: [6], biasInitializer }),
    tf.layers.batchNormalization(),
    tf.layers.reLU(),
    tf.layers.dense({ units: 3, activation: 'softmax' }),
  ];
  const [path, out] = ['model.json', 'run'].map((name) => join(sites.folder, name));
  writeFileSync(path, tf.sequential({ layers }).toJSON() as string);
  const before = tf.memory().numTensors;
  const task = {
    ...sites.task,
    model: { name: 'file', path },
    rounds: 12,
    optimizer: { name: 'sgd', lr: 0.2 },
    localSteps: 5,
    batchSize: 32,
  };
  const summary = await simulate(task, { out, onNote: () => undefined });
  expect(summary.test.accuracy).toBeGreaterThan(0.85);
  expect(summary.clients[0].weight).toBeLessThan(0.1);

  const means = savedWeights(out).subarray(72, 80);
  for (const mean of means) expect(mean).toBeCloseTo(30, 0);
  const { rows } = await predict(out, sites.test);
  const right = rows.filter(([name], row) => name === ['ash', 'birch', 'cedar'][row % 3]);
  expect(right.length / rows.length).toBe(summary.test.accuracy);
  expect(tf.memory().numTensors).toBe(before);
});
