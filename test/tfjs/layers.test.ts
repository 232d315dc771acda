// The path for models without a graph, here on models that mostly have one, so that the two can be compared.
import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { cpuBackend } from '../../shared/engines/tfjs/backend.js';
import { TracedModel } from '../../shared/engines/tfjs/layers/traced-model.js';
import { TfjsNetwork } from '../../shared/engines/tfjs/network.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { Architect } from '../engine/architectures.js';
import { definitionOf, normals, relativeError, sineCurvature, sineSlope } from '../engine/support.js';
import { sequential } from './support.js';
import { exactModels, inexactModels } from './zoo.js';

/** Returns the gradient of the layers path. */
async function expectPathsAgree(definition: ModelDefinition, given?: Float32Array, tolerance = 1e-4) {
  const w = flatWeights(definition);
  const networks = [
    new TfjsNetwork(await TracedModel.create(definition), cpuBackend()),
    await createNetwork(definition, { engine: 'tfjs', onNote: () => undefined }),
  ];
  const batch = { inputs: given ?? normals(3 * networks[0].inputSize), seed: 1 };
  const results = [];
  for (const network of networks) {
    const [gradient, product, updated] = [w.slice(), w.slice(), w.slice()];
    await network.gradient(w, batch, sineSlope, gradient);
    await network.hvp(w, normals(w.length, 'v'), batch, sineCurvature, product);
    await network.updateBatchNorm(updated, batch.inputs);
    results.push({ z: await network.outputs(w, { inputs: batch.inputs }), gradient, product, updated });
    network.dispose();
  }
  for (const part of Object.keys(results[0])) {
    expect(relativeError(results[0][part], results[1][part], 1e-2), part).toBeLessThan(tolerance);
  }
  return results[0].gradient;
}

function allTrainable({ topology, weights }: ModelDefinition): ModelDefinition {
  return { topology, weights: weights.map((weight) => ({ ...weight, trainable: true })) };
}

test.each(Array.from({ length: 20 }, (_, seed) => seed + 1))('random architecture %i', async (seed) => {
  const { model, inputs } = new Architect(seed).draw();
  await expectPathsAgree(definitionOf(model), inputs);
});

test.each(Object.keys(exactModels))('%s', async (name) => {
  await expectPathsAgree(allTrainable(definitionOf(exactModels[name]())));
});

test.each(Object.keys(inexactModels))('%s, by differences', async (name) => {
  await expectPathsAgree(definitionOf(inexactModels[name]()), undefined, 1e-3);
});

test("each weight's own `trainable` decides, whatever its layer says", async () => {
  const layers = [false, true].map((trainable) => tf.layers.dense({ units: 2, activation: 'tanh', trainable }));
  const { topology, weights } = definitionOf(sequential([3], ...layers));
  const biases = weights.map((weight) => ({ ...weight, trainable: weight.name.endsWith('bias') }));
  const gradient = await expectPathsAgree({ topology, weights: biases });
  expect(Array.from(gradient, (slope) => slope !== 0)).toEqual([true, true, true, true]);
});

test('where TensorFlow.js cannot build a model, the error also says why it has no graph', async () => {
  const layers = [
    { class_name: 'Dense', config: { name: 'odd', units: 1, batch_input_shape: [null, 1], future_option: 1 } },
    { class_name: 'Odder', config: { name: 'odder' } },
  ];
  const definition = { topology: { class_name: 'Sequential', config: { layers } }, weights: [] };
  await expect(createNetwork(definition, { engine: 'tfjs' })).rejects.toThrow(/"future_option".*Unknown layer: Odder/s);
});
