import { readFileSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { definitionOf, relativeError } from './support.js';

const { cases } = JSON.parse(readFileSync(new URL('../vectors/networks.json', import.meta.url), 'utf8'));

/** The mean loss of the case, whose slope and curvature it adds to dz and rdz. */
function objective({ objective: name, labels }, z, rz, dz, rdz): number {
  const [rows, width] = [labels.length, z.length / labels.length];
  let loss = 0;
  labels.forEach((label, row) => {
    const at = row * width;
    if (name === 'squared-error') {
      loss += (z[at] - label) ** 2 / rows;
      [dz[at], rdz[at]] = [(2 * (z[at] - label)) / rows, (2 * rz[at]) / rows];
      return;
    }
    // One output is the logit of the second class against a first at zero.
    const lead = width === 1 ? [0] : [];
    const [logits, tangents] = [z, rz].map((array) => [...lead, ...array.slice(at, at + width)]);
    const total = logits.reduce((sum, logit) => sum + Math.exp(logit), 0);
    const p = logits.map((logit) => Math.exp(logit) / total);
    const mean = p.reduce((sum, share, k) => sum + share * tangents[k], 0);
    loss -= Math.log(p[label]) / rows;
    for (let k = lead.length; k < p.length; k++) {
      dz[at + k - lead.length] = (p[k] - Number(k === label)) / rows;
      rdz[at + k - lead.length] = (p[k] * (tangents[k] - mean)) / rows;
    }
  });
  return loss;
}

test.each(cases)('$name matches PyTorch in float64', async (vector) => {
  const layers = vector.layers.map(({ type, ...options }, index) =>
    tf.layers[type](index === 0 ? { ...options, inputShape: vector.inputShape } : options),
  );
  const network = await createWasmNetwork(definitionOf(tf.sequential({ layers })));
  const [w, v, inputs] = [vector.w, vector.v, vector.inputs].map((values) => Float32Array.from(values));
  const result = new Float32Array(w.length);
  let loss = Number.NaN;

  await network.gradient(
    w,
    { inputs },
    (z, dz) => {
      loss = objective(vector, z, z, dz, []);
    },
    result,
  );
  expect(relativeError([loss], [vector.loss])).toBeLessThan(1e-5);
  expect(relativeError(result, vector.gradient)).toBeLessThan(1e-5);

  await network.hvp(w, v, { inputs }, (...arrays) => objective(vector, ...arrays), result);
  expect(relativeError(result, vector.hvp)).toBeLessThan(1e-5);
});
