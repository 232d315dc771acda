import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { flatWeights } from '../../shared/model/definition.js';
import { initialWeights } from '../../shared/model/initializers.js';
import { Architect } from './architectures.js';
import { reference } from './reference.js';
import { definitionOf, normals, relativeError, sineCurvature, sineSlope } from './support.js';

const seeds = fc.noShrink(fc.noBias(fc.nat()));
const runs = { seed: 1, numRuns: Number(process.env.ENGINE_RUNS ?? 150) };

async function setUp(seed: number) {
  const { model, inputs, rows } = new Architect(seed).draw();
  const definition = definitionOf(model);
  const network = await createWasmNetwork(definition);
  const w = flatWeights(definition);
  const v = normals(w.length, seed, 'v');
  const run = async (at, along, batch) => {
    const [gradient, hvp] = [normals(w.length, 'stale'), normals(w.length, 'stale')];
    await network.gradient(at, batch, sineSlope, gradient);
    await network.hvp(at, along, batch, sineCurvature, hvp);
    return { z: await network.outputs(at, batch), gradient, hvp };
  };
  return { model, definition, network, inputs, rows, w, v, run };
}

test('random architectures match the float64 reference', async () => {
  const property = fc.asyncProperty(seeds, async (seed) => {
    const { definition, inputs, w, v, run } = await setUp(seed);
    const batch = { inputs, seed: seed % 4 === 0 ? undefined : seed };
    const expected = await reference(definition, v, batch);
    // In float32 a value this near to a kink or a tie may fall on its other side.
    fc.pre(expected.margin > 1e-5);
    const actual = await run(w, v, batch);
    for (const part of ['z', 'gradient', 'hvp']) {
      expect(relativeError(actual[part], expected[part], 0.1), part).toBeLessThan(1e-4);
    }
  });
  await fc.assert(property, runs);
});

test('random architectures predict as TensorFlow.js does, with weights in its order', async () => {
  const property = fc.asyncProperty(seeds, async (seed) => {
    const { model, definition, network, inputs, rows } = await setUp(seed);
    const w = Float32Array.from(model.trainableWeights.flatMap((weight) => [...weight.read().dataSync()]));
    const expected = model.predict(tf.tensor(inputs, [rows, ...(model.inputs[0].shape.slice(1) as number[])]));
    expect(relativeError(await network.outputs(w, { inputs }), (expected as tf.Tensor).dataSync(), 0.1)).toBeLessThan(
      1e-4,
    );
    const fresh = initialWeights(definition.topology, seed).filter(({ trainable }) => trainable);
    expect(fresh.map(({ name, shape }) => [name, shape])).toEqual(
      model.trainableWeights.map(({ name, shape }) => [name, shape]),
    );
  });
  await fc.assert(property, runs);
});

test('results depend neither on earlier calls nor on the other rows of a batch', async () => {
  const property = fc.asyncProperty(seeds, async (seed) => {
    const { network, inputs, rows, w, v, run } = await setUp(seed);
    const before = await run(w, v, { inputs, seed });
    const poison = w.map(() => Number.NaN);
    await run(poison, poison, { inputs: Float32Array.from([...inputs, ...inputs]), seed: 1 });
    expect(await run(w, v, { inputs, seed })).toEqual(before);

    const together = await network.outputs(w, { inputs });
    const last = await network.outputs(w, { inputs: inputs.subarray((rows - 1) * network.inputSize) });
    expect(relativeError(last, together.subarray(-network.outputSize))).toBe(0);
  });
  await fc.assert(property, runs);
});
