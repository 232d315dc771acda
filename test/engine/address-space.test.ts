import { describe, expect, test } from 'vitest';
import { startProcess } from '../support/cli.js';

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

async function run(limit: string, NODE_OPTIONS = '') {
  const script = `ulimit -v ${limit} && exec node --input-type=module -e "$0"`;
  const { stdout } = await startProcess('sh', ['-c', script, SOURCE], { env: { NODE_OPTIONS } }).exited;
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
});
