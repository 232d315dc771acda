import { describe, expect, onTestFinished, test } from 'vitest';
import { openPool } from '../../dist/simulations/pool/open-pool.js';
import { buildScenario } from '../../dist/simulations/scenario/scenario.js';
import { flatWeights } from '../../shared/model/definition.js';
import { resolveTask } from '../../shared/task/task.js';
import { writeSites } from '../support/sites.js';

describe.each([1, 3])('a pool of %i', (workers) => {
  async function open(precision = {}) {
    const scenario = await buildScenario(resolveTask(writeSites({ sites: 6 }).task), {});
    const pool = await openPool(scenario, { workers });
    onTestFinished(() => pool.close());
    const weights = flatWeights(scenario.context.briefing.model);
    const run = async (round: number, parts: string[], clients = [0, 1, 2, 3, 4, 5]) => {
      const results = await pool.run(
        clients.map((client) => ({ client, work: { round, parts, weights, dual: weights, ...precision } })),
      );
      return results.map(({ outcome: { reply } }) => parts.map((part) => reply[part] as Float32Array));
    };
    return { run };
  }
  const copied = (replies: Float32Array[][]) => replies.map((vectors) => vectors.map((vector) => vector.slice()));

  test.each([{}, { bits: 8 }])(
    'fills the same memory in every round, leaving nothing of the last: %j',
    async (bits) => {
      const { run } = await open(bits);
      const parts = ['gradient', 'product', 'move'];
      const lent = await run(1, parts);
      const first = copied(lent);
      const second = copied(await run(2, parts));
      expect(second).not.toEqual(first);
      expect(copied(lent)).toEqual(second);
      await run(3, ['move'], [4, 2]);
      expect(copied(await run(1, parts))).toEqual(first);
    },
  );

  test('takes a round of no jobs, and one of a single job', async () => {
    const { run } = await open();
    expect(await run(1, ['gradient'], [])).toEqual([]);
    const alone = copied(await run(1, ['gradient'], [3]));
    expect(alone).toEqual([copied(await run(1, ['gradient']))[3]]);
  });
});
