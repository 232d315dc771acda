import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromBinary } from '@bufbuild/protobuf';
import * as tf from '@tensorflow/tfjs';
import { ModelProtoSchema } from 'onnx-buf';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { readTableLike } from '../../server/run/context.js';
import { readRunModel } from '../../server/run/exported-model.js';
import { modelToOnnx } from '../../server/run/onnx-export/graph-to-onnx.js';
import { encodeTable } from '../../shared/data/index.js';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { matrixFactorization } from '../../shared/model/factorization.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { presetModel } from '../../shared/model/presets.js';
import { Architect } from '../engine/architectures.js';
import { GRAPH_CASES } from '../engine/graphs.js';
import { definitionOf, normals, relativeError } from '../engine/support.js';
import { ROOT, runCli } from '../support/cli.js';
import { runOnnx } from '../support/onnxruntime.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';
import { logitsOf } from './support.js';

async function checkExport(model: ModelDefinition, inputs: Float32Array) {
  const { shape } = (await loadGraph(model.topology)).nodes[0];
  const actual = await runOnnx(await modelToOnnx(model), inputs, shape);
  expect(relativeError(actual, await logitsOf(model, inputs), 0.1)).toBeLessThan(1e-4);
}

describe('onnxruntime gives the logits of', () => {
  test.each(GRAPH_CASES)('$name', ({ definition, inputs }) => checkExport(definition, inputs));

  test('random layers models', async () => {
    for (let seed = 0; seed < Number(process.env.ENGINE_RUNS ?? 25); seed++) {
      const { model, inputs } = new Architect(seed).draw();
      await checkExport(definitionOf(model), inputs);
    }
  });

  test('the presets', async () => {
    const shape = { inputShape: [144], outputSize: 4, finalActivation: 'softmax' } as const;
    await checkExport(presetModel({ name: 'lenet5' }, shape, 0), normals(2 * 144, 'pixels'));
    const ids = { users: 3, items: 4, dimensions: 2 };
    await checkExport(matrixFactorization(ids, 'sigmoid', 0), Float32Array.of(0, 3, 2, 6, 1, 4));
  });
});

test('a layer that has no graph is refused by name', async () => {
  class Doubling extends tf.layers.Layer {
    static className = 'Doubling';
  }
  const layers = [tf.layers.dense({ units: 2, inputShape: [2] }), new Doubling({ name: 'twice' })];
  await expect(modelToOnnx(definitionOf(tf.sequential({ layers })))).rejects.toThrow(
    /^Layer "twice" cannot be written as ONNX/,
  );
});

describe('steelyard export', () => {
  async function checkRun(folder: string, rows: string) {
    const out = join(scratchFolder(), 'model.onnx');
    const result = await runCli(['export', folder, '--format', 'onnx', '--out', out]);
    expect(result.code, result.stderr).toBe(0);
    const { model, encoding } = await readRunModel(folder);
    const { inputs } = encodeTable(await readTableLike(rows, encoding), encoding).data;
    const network = await createNetwork(model, { engine: 'wasm' });
    const expected = await network.outputs(flatWeights(model), { inputs });
    expect(relativeError(await runOnnx(readFileSync(out), inputs, encoding.inputShape), expected)).toBeLessThan(1e-5);
    const [{ key, value }] = fromBinary(ModelProtoSchema, readFileSync(out)).metadataProps;
    expect([key, JSON.parse(value).encoding]).toEqual(['steelyard', encoding]);
    return result;
  }

  test('writes a run of the first release', async () => {
    const released = join(ROOT, 'test/released/0.1.0');
    await checkRun(join(released, 'finished'), join(released, 'validation.csv'));
  });

  test('says how to undo the scaling of a target', async () => {
    const { task, validation } = writeSites({ bad: 0 });
    const out = scratchFolder();
    await simulate({ ...task, label: 'f5', objective: 'squared-error', rounds: 2 }, { out });
    expect((await checkRun(out, validation)).stderr).toMatch(/a prediction is output \* \d/);
  });

  test('refuses a folder that holds no run', async () => {
    const { code, stderr } = await runCli(['export', scratchFolder(), '--out', join(scratchFolder(), 'model.onnx')]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('is not the folder of a finished run')]);
  });
});
