import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights } from '../../shared/model/definition.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { relativeError, sineCurvature, sineSlope } from '../engine/support.js';
import '../tfjs/support.js';
import { fixturePath, outputsOf, readFixture } from './support.js';

const MODELS = [
  'residual',
  'mobilenet-v2',
  'mobilenet-v3',
  'normalizations',
  'lstm',
  'gru',
  'cells',
  'transformer',
  'bert',
  'vit',
];
const EXPORTERS = ['torchscript', 'dynamo'];

function expectedOf(name: string) {
  const expected = JSON.parse(readFileSync(fixturePath(`${name}.json`), 'utf8'));
  return { ...expected, inputs: Float32Array.from(expected.inputs) };
}

describe.each(MODELS.flatMap((name) => EXPORTERS.map((exporter) => [name, exporter])))('%s by %s', (name, exporter) => {
  test.each(['wasm', 'tfjs'] as const)("has PyTorch's weights and derivatives on %s", async (engine) => {
    const { model, notes } = await readFixture(`${name}.${exporter}`);
    const { inputs, ...expected } = expectedOf(name);
    const trained = model.weights.filter(({ trainable }) => trainable);
    expect(trained.map((weight) => weight.name).sort()).toEqual(Object.keys(expected.gradient).sort());
    expect(notes).toEqual([]);

    const w = flatWeights(model);
    const v = Float32Array.from(
      trained.flatMap(({ values }) => [...values.keys()].map((i) => Math.cos(1.7 * i + values.length))),
    );
    const network = await createNetwork(model, { engine });
    // In training too, a model that was exported in eval mode keeps its statistics and has no dropout.
    const batch = { inputs, seed: 1 };
    const actual = { z: await network.outputs(w, batch), gradient: v.slice(), hvp: v.slice() };
    await network.gradient(w, batch, sineSlope, actual.gradient);
    await network.hvp(w, v, batch, sineCurvature, actual.hvp);
    network.dispose();
    expect(relativeError(actual.z, expected.z)).toBeLessThan(1e-4);
    for (const part of ['gradient', 'hvp']) {
      const wanted = trained.flatMap((weight) => expected[part][weight.name]);
      expect(relativeError(actual[part], wanted), part).toBeLessThan(1e-4);
    }
  });

  test('with its default folding and a fixed batch has the same outputs', async () => {
    const { model, notes } = await readFixture(`${name}.${exporter}-folded`);
    const { inputs, z, gradient } = expectedOf(name);
    expect(relativeError(await outputsOf(model, inputs), z)).toBeLessThan(1e-4);
    const names = model.weights.flatMap((weight) => (weight.trainable ? weight.name : []));
    const keepsNames = Object.keys(gradient).every((key) => names.includes(key));
    expect(notes).toEqual(keepsNames ? [] : [expect.stringMatching(/optimize=False.*do_constant_folding=False/)]);
    // Only a batch normalization that went into a convolution takes weights away: its scale.
    const scales = (await readFixture(`${name}.${exporter}`)).model.weights.filter((weight) =>
      weight.name.endsWith('running_var'),
    );
    const count =
      Object.values(gradient).flat().length - scales.reduce((total, { values }) => total + values.length, 0);
    // Folding copies the tied table, and fixes an initial state that it has repeated for each row.
    const change = { 'transformer.torchscript': 42, 'cells.dynamo': -3 }[`${name}.${exporter}`] ?? 0;
    expect(flatWeights(model).length).toBe(count + change);
  });
});

async function batchedKinds(file: string): Promise<string[]> {
  const { nodes } = await loadGraph((await readFixture(file)).model.topology);
  return nodes.flatMap(({ operation, batched }) =>
    batched ? ('activation' in operation ? operation.activation : operation.kind) : [],
  );
}

describe.each(EXPORTERS.flatMap((exporter) => [exporter, `${exporter}-folded`]))('the graph from %s', (variant) => {
  test.each(['residual', 'mobilenet-v2', 'mobilenet-v3'])('transposes only the input of %s', async (name) => {
    const kinds = await batchedKinds(`${name}.${variant}`);
    expect([kinds.indexOf('transpose'), kinds.lastIndexOf('transpose')]).toEqual([1, 1]);
  });

  test.each([
    ['mobilenet-v3', ['swish', 'hardSwish'], ['sigmoid']],
    ['normalizations', ['geluTanh', 'normalize'], ['tanh', 'sqrt']],
    ['transformer', ['gelu', 'normalize', 'scaleShift'], ['erf', 'sqrt']],
    ['lstm', ['recurrent'], ['tanh']],
    ['gru', ['recurrent'], ['tanh']],
  ])('has the fused operations of %s', async (name, fused, parts) => {
    const kinds = await batchedKinds(`${name}.${variant}`);
    expect([...fused, ...parts].filter((kind) => kinds.includes(kind))).toEqual(fused);
  });
});
