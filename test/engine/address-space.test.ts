import { describe, expect, test } from 'vitest';
import { rareRows, writeFederation } from '../objectives/sites.js';
import { savedWeights, startProcess } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

/** Prints a long dot product, and then a network's outputs or its error. */
const SOURCE = `
  import { createNetwork } from './dist/shared/engines/select.js';
  import { dot } from './dist/shared/math/vectors.js';
  import { flatWeights } from './dist/shared/model/definition.js';
  import { presetModel } from './dist/shared/model/presets.js';
  const shape = { inputShape: [40], outputSize: 2, finalActivation: 'linear' };
  const definition = presetModel({ name: 'mlp', hidden: [30], activation: 'relu' }, shape, 1);
  const w = flatWeights(definition);
  console.log(dot(w, w));
  await createNetwork(definition).then(
    async (network) => console.log(String(await network.outputs(w, { inputs: w.slice(0, 40) }))),
    (error) => console.log(String(error)),
  );`;

async function run(limit: string, NODE_OPTIONS = '', source = SOURCE) {
  const script = `ulimit -v ${limit} && exec node --input-type=module -e "$0"`;
  const { stdout } = await startProcess('sh', ['-c', script, source], { env: { NODE_OPTIONS } }).exited;
  return stdout.trim().split('\n');
}

describe.runIf(process.platform === 'linux')('under ulimit -v', () => {
  test('vectors work, the engine names the cure, and the cure gives the same results', async () => {
    const free = await run('unlimited');
    expect(free[1].split(',').map(Number)).toEqual([expect.any(Number), expect.any(Number)]);
    const [product, message] = await run('4000000');
    expect(product).toBe(free[0]);
    expect(message).toMatch(/^SteelyardError: .*address space.*ulimit -v/);
    expect(await run('4000000', message.match(/NODE_OPTIONS=([\w-]+)/)?.[1])).toEqual(free);
  });

  test('more threads than fit do not abort a simulation, or a process with many clients', async () => {
    const { task, files } = writeFederation(rareRows(), 8);
    const [simulated, served] = [scratchFolder(), scratchFolder()];
    const source = `
      import { join } from './dist/client-sdk/node.js';
      import { serve } from './dist/server/index.js';
      import { simulate } from './dist/simulations/index.js';
      const { task, files, simulated, served } = ${JSON.stringify({ task: { ...task, rounds: 2 }, files, simulated, served })};
      await simulate(task, { out: simulated, workers: 8 });
      const { url, token, finished } = await serve(task, { out: served, port: 0, minClients: 8 });
      await Promise.all(files.map(async (path) => (await join({ url, token, data: { path }, state: false })).finished));
      await finished;
      console.log('done');`;
    expect(await run('3000000', '--disable-wasm-trap-handler', source)).toEqual(['done']);
    expect(savedWeights(served)).toEqual(savedWeights(simulated));
  });
});
