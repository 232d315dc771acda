import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import type { Network } from '../../shared/engines/network.js';
import { createObjective, objectives } from '../../shared/objectives/index.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';

const read = (name: string) => JSON.parse(readFileSync(new URL(`../vectors/${name}`, import.meta.url), 'utf8'));
export const book = read('xrisk-book.json');
export const papers = read('xrisk-papers.json');

/** Float64 numbers under the type that the interfaces name, so that the mathematics can be checked to 1e-9. */
export const exact = (values: ArrayLike<number> | number[][]) =>
  Float64Array.from(Array.from(values as number[]).flat()) as unknown as Float32Array;

/** z = x W in float64, without a bias. `at` gives the place in w of the weight from input i to output k. */
export function linearNetwork(inputSize: number, outputSize = 1, at = (i: number, k: number) => i * outputSize + k) {
  const each = (inputs: Float32Array, visit: (output: number, weight: number, x: number) => void) => {
    for (let row = 0; row < inputs.length / inputSize; row++) {
      for (let k = 0; k < outputSize; k++) {
        for (let i = 0; i < inputSize; i++) visit(row * outputSize + k, at(i, k), inputs[row * inputSize + i]);
      }
    }
  };
  const zeros = (inputs: Float32Array) => exact(new Array((inputs.length / inputSize) * outputSize).fill(0));
  const forward = (w: Float32Array, inputs: Float32Array) => {
    const z = zeros(inputs);
    each(inputs, (output, weight, x) => (z[output] += w[weight] * x));
    return z;
  };
  const backward = (dz: Float32Array, inputs: Float32Array, into: Float32Array) => {
    into.fill(0);
    each(inputs, (output, weight, x) => (into[weight] += dz[output] * x));
  };
  return {
    engine: 'wasm',
    inputSize,
    outputSize,
    layerSizes: [inputSize * outputSize],
    outputs: async (w, { inputs }) => forward(w, inputs),
    async gradient(w, { inputs }, slope, into) {
      const dz = zeros(inputs);
      slope(forward(w, inputs), dz);
      backward(dz, inputs, into);
    },
    async hvp(w, v, { inputs }, curvature, into) {
      const rdz = zeros(inputs);
      curvature(forward(w, inputs), forward(v, inputs), zeros(inputs), rdz);
      backward(rdz, inputs, into);
    },
    dispose() {},
  } satisfies Network;
}

export function datasetOf(x: number[][], labels: number[], groups?: number[]) {
  return { rows: x.length, inputs: exact(x), labels: exact(labels), groups: groups && Int32Array.from(groups) };
}

export function batchOf(source: ReturnType<typeof datasetOf>, ids: number[]) {
  const size = source.inputs.length / source.rows;
  const inputs = exact(ids.map((row) => [...source.inputs.subarray(row * size, (row + 1) * size)]));
  const groups = source.groups && ids.map((row) => source.groups?.[row] as number);
  return { inputs, labels: exact(ids.map((row) => source.labels[row])), groups, ids, source };
}

/** A vector case's settings, less the step size of w. */
export function choiceOf(name: string, { lr, stepSize, tauStepSize, ...hyper }) {
  const ownLr = 'lr' in objectives.get(name).options && { lr: lr ?? stepSize };
  return { name, ...hyper, ...ownLr, ...(tauStepSize && { tauLr: tauStepSize }) };
}

export function lossOf(network: Network, choice, batch, state?) {
  const loss = new BatchLoss(network, createObjective(choice), batch, state);
  return {
    evaluate: (w: ArrayLike<number>) => loss.evaluate(exact(w), exact(w)),
    hvp: (w: ArrayLike<number>, v: ArrayLike<number>) => loss.hvp(exact(w), exact(v), exact(w)),
    commit: () => loss.commit(),
  };
}

/** Within `tolerance` of the largest expected number, or of 1. Null stands for unseen. */
export function expectClose(actual, expected, tolerance = 1e-9, what = '') {
  const wanted = typeof expected === 'number' || expected === null ? [expected] : Array.from<number>(expected);
  const got = typeof actual === 'number' || actual === null ? [actual] : Array.from<number>(actual);
  const allowed = tolerance * Math.max(1, ...wanted.map((value) => Math.abs(value ?? 0)));
  const agrees = (value: number | null, i: number) =>
    value === null ? got[i] === null || Number.isNaN(got[i]) : got[i] !== null && Math.abs(got[i] - value) <= allowed;
  expect(got.length === wanted.length && wanted.every(agrees), `${what}: ${got} is not ${wanted}`).toBe(true);
}

/** A stored table at these ids, with `unseen` where it has nothing. */
export const stored = (table: Float64Array | undefined, ids: Iterable<number>, unseen = Number.NaN) =>
  Array.from(ids, (id) => (Number.isNaN(table?.[id] ?? Number.NaN) ? unseen : table?.[id]));
