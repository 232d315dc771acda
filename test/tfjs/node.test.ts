import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import * as tf from '@tensorflow/tfjs';
import { expect, test, vi } from 'vitest';
import { Architect } from '../engine/architectures.js';
import { isThere } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { TFJS_CASES } from './graph-cases.js';
import { expectVectorsMet, modelOf, open, portable, vectors } from './support.js';
import { exactModels, inexactModels, noisyModel } from './zoo.js';

const SWIFTSHADER = process.env.VK_ICD_FILENAMES ?? '/usr/lib/chromium/vk_swiftshader_icd.json';

/** The value of `body` in a new process, which has to end by itself. */
async function inNode(body: string, env = {}) {
  const file = join(scratchFolder(), 'vectors.json');
  writeFileSync(file, JSON.stringify(vectors.map(portable)));
  const source = `
    import { createRequire } from 'node:module';
    import { createModel } from 'steelyard';
    import { runVectors } from './test/tfjs/run-vectors.js';
    const require = createRequire(process.cwd() + '/');
    const vectors = require(${JSON.stringify(file)});
    console.log(JSON.stringify(await (async () => { ${body} })()));`;
  const options = { env: { ...process.env, ...env }, timeout: 150_000 };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], options);
  return JSON.parse(stdout);
}

function packagesWith(sources: Record<string, string>) {
  const folder = scratchFolder();
  for (const [name, source] of Object.entries(sources)) {
    mkdirSync(join(folder, name), { recursive: true });
    writeFileSync(join(folder, name, 'index.js'), source);
  }
  return { NODE_PATH: `${folder}:${process.cwd()}/node_modules` };
}

test.runIf(isThere("Chromium's SwiftShader", existsSync(SWIFTSHADER)))('webgpu in Node meets the vectors', async () => {
  const { results, after } = await inNode(
    `const results = await runVectors(createModel, vectors, { backend: 'webgpu' });
     const tf = require('@tensorflow/tfjs');
     return { results, after: [tf.getBackend(), tf.engine().state.numTensors, globalThis.navigator?.gpu] };`,
    { VK_ICD_FILENAMES: SWIFTSHADER, LD_LIBRARY_PATH: dirname(SWIFTSHADER) },
  );
  expectVectorsMet(results, 'webgpu');
  expect(after).toEqual([null, 0, null]);
});

test.runIf(!existsSync('/dev/dri') && process.platform === 'linux')('without a GPU auto loads nothing', async () => {
  const outcome = await inNode(`
    const [{ on, notes }] = await runVectors(createModel, vectors.slice(0, 1), {});
    return [on, notes, Object.keys(require.cache).filter((path) => /tensorflow|dawn/.test(path))];`);
  expect(outcome).toEqual(['wasm', [], []]);
});

test('a native package that fails to load is explained, and one that loads gets what newer Node lacks', async () => {
  const env = packagesWith({
    '@tensorflow/tfjs-node-gpu': `throw new Error('libcudart.so.11.0: cannot open shared object file\\nand so on');`,
    '@tensorflow/tfjs-node': `
      const [tf, util] = [require('@tensorflow/tfjs'), require('util')];
      if (!util.isNullOrUndefined(null) || !util.isArray([])) throw new Error('no shim');
      for (const kernel of tf.getKernelsForBackend('cpu')) tf.registerKernel({ ...kernel, backendName: 'tensorflow' });
      tf.registerBackend('tensorflow', tf.findBackendFactory('cpu'), 3);
      tf.setBackend('tensorflow');`,
  });
  const [message, result, current] = await inNode(
    `for (const name of ['isNullOrUndefined', 'isArray']) delete require('util')[name];
     const run = (options) => runVectors(createModel, vectors.slice(0, 1), options);
     const message = await run({ backend: 'tfjs-node-gpu' }).catch((error) => error.name + ': ' + error.message);
     const [result] = await run({ engine: 'tfjs' });
     return [message, result, require('@tensorflow/tfjs').getBackend()];`,
    env,
  );
  expect(message).toMatch(
    /^SteelyardError: .*does not load \(libcudart.*file\)\. Run: npm rebuild @tensorflow\/tfjs-node-gpu/,
  );
  expect([result.on, current]).toEqual(['tensorflow', null]);
  expect(result.error).toBeLessThan(1e-4);
});

test.each([
  ['8\nMessage: OOM when allocating tensor with shape[4,3] and type float by allocator GPU_0_bfc', true],
  ['13\nMessage: Failed copying input tensor in order to run MatMul: Dst tensor is not initialized.', true],
  ['3\nMessage: Incompatible shapes: [8] vs. [3]', false],
])('tfjs-node-gpu falls back only when its memory runs out: status %j', async (status, fallsBack) => {
  const env = packagesWith({
    '@tensorflow/tfjs-node-gpu': `
      const tf = require('@tensorflow/tfjs');
      const fail = () => { throw new Error(${JSON.stringify(`Invalid TF_Status: ${status}`)}); };
      for (const kernel of tf.getKernelsForBackend('cpu')) {
        const kernelFunc = kernel.kernelName === 'BatchMatMul' ? fail : kernel.kernelFunc;
        tf.registerKernel({ ...kernel, kernelFunc, backendName: 'tensorflow' });
      }
      tf.registerBackend('tensorflow', tf.findBackendFactory('cpu'), 3);`,
  });
  const result = await inNode(
    `return runVectors(createModel, vectors.slice(0, 1), { backend: 'tfjs-node-gpu' })
       .then(([result]) => result, (error) => error.message);`,
    env,
  );
  if (!fallsBack) return expect(result).toContain('Incompatible shapes');
  expect(result.notes).toEqual([expect.stringMatching(/ran out of memory.*Falling back to the wasm engine/)]);
  expect(result.error).toBeLessThan(1e-4);
});

test('tfjs-node-gpu registers every kernel that the engine calls', async () => {
  const registered = readFileSync('test/tfjs/native-kernels.txt', 'utf8').replace(/#.*/, '').split(/\s+/);
  const sources = [
    ...vectors.map(modelOf),
    ...Array.from({ length: 20 }, (_, seed) => new Architect(seed + 1).draw().model),
    ...Object.values({ ...exactModels, ...inexactModels, noisyModel }).map((make) => make()),
  ];
  // Under another name, since the engine has a shortcut for `cpu`.
  tf.registerBackend('twin', tf.findBackendFactory('cpu'));
  for (const kernel of tf.getKernelsForBackend('cpu')) tf.registerKernel({ ...kernel, backendName: 'twin' });
  const runKernel = vi.spyOn(tf.engine(), 'runKernel');
  const called = new Set<string>();
  const rows = [
    ...sources.map((source) => [source, new Float32Array(tf.util.sizeFromShape(source.inputs[0].shape.slice(1)))]),
    ...TFJS_CASES.map(({ definition, inputs }) => [definition, inputs]),
  ];
  for (const [source, inputs] of rows) {
    const { model, w } = await open(source, { backend: 'twin' });
    const loss = model.loss('squared-error', { inputs, labels: await model.outputs(w, inputs), seed: 1 });
    await loss.hvp(w, (await loss.evaluate(w)).gradient);
    for (const [name] of runKernel.mock.calls) called.add(name);
    runKernel.mockClear();
  }
  expect(called).toContain('Conv2DBackpropFilter');
  expect([...called].filter((name) => !registered.includes(name))).toEqual([]);
});
