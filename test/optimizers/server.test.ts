import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { optimizers } from '../../shared/optimizers/index.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { clientOnlyNeed } from '../../shared/task/optimizer-pairings.js';
import { leastSquares } from '../support/regression.js';
import { writeSites } from '../support/sites.js';
import { distance } from './support.js';

const IDS = ['a', 'b', 'c'];

test('FedAdam is Adam on the mean move', async () => {
  const serverOptimizer = { name: 'adam', lr: 0.1, beta2: 0.9, eps: 0.01 };
  const { federation, run, clients } = await leastSquares(IDS, {
    strategy: 'fedavg',
    serverOptimizer,
    localSteps: 1,
    rounds: 8,
  });
  const w = [...federation.state.weights];
  const [m, v] = [w.map(() => 0), w.map(() => 0)];
  for (let n = 1; n <= 8; n++) {
    const gradients = clients.map(({ gradient }) => gradient(w));
    for (const i of w.keys()) {
      const move = (0.05 * gradients.reduce((total, g) => total + g[i], 0)) / 3;
      m[i] = 0.9 * m[i] + 0.1 * move;
      v[i] = 0.9 * v[i] + 0.1 * move ** 2;
      w[i] -= (0.1 * m[i]) / (1 - 0.9 ** n) / (Math.sqrt(v[i] / (1 - 0.9 ** n)) + 0.01);
    }
  }
  await run();
  expect(distance(federation.state.weights, w)).toBeLessThan(1e-4);
});

test.each(optimizers.all().filter((entry) => !clientOnlyNeed(entry)))(
  '$name on the server goes on from a stored state, under learned weights',
  async ({ name }) => {
    const settings = { serverOptimizer: { name, schedule: 'cosine' }, localSteps: 1, rounds: 7 };
    const whole = await leastSquares(IDS, settings);
    let stored: Uint8Array = new Uint8Array();
    await whole.run(() => {
      if (whole.federation.state.round === 3) stored = encode(whole.federation.state).slice();
    });
    const resumed = await leastSquares(IDS, settings);
    Object.assign(resumed.federation.state, decode(stored));
    expect(resumed.federation.state.weights).not.toEqual(whole.federation.state.weights);
    await resumed.run();
    expect(resumed.federation.state.weights).toEqual(whole.federation.state.weights);
  },
);

test.each(['momentum', 'adam', 'yogi', 'adagrad'])(
  'under %s on the server a bad client still loses its weight',
  async (name) => {
    const { task, badIds } = writeSites();
    const summary = await simulate({
      ...task,
      model: { name: 'mlp', hidden: [8] },
      rounds: 80,
      localSteps: 3,
      serverOptimizer: name,
    });
    expect(summary.clients.find(({ id }) => id === badIds[0])?.weight).toBeLessThan(0.03);
    expect(summary.test?.accuracy).toBeGreaterThan(0.85);
  },
);
