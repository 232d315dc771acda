// Three robots learn to balance a pole, and one of them is rewarded for dropping it.
// node federation.js [STRATEGY] [ROUNDS] [RUN_DIR]
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { serve } from 'steelyard/server';
import { balancing, STATE } from './cartpole.js';

const [strategy = 'primal-dual', rounds = 30, out = mkdtempSync(joinPath(tmpdir(), 'cartpole-'))] =
  process.argv.slice(2);
const REWARDS = { 'robot-1': 1, 'robot-2': 1, 'robot-3': -1 };

/** CSV text of 50 starting states, spread evenly within 0.05 of rest. */
function startingStates(party) {
  const state = (row) => [2, 3, 5, 7].map((prime) => (((row * Math.sqrt(prime)) % 1) - 0.5) / 10);
  return [STATE, ...Array.from({ length: 50 }, (_, row) => state(50 * party + row + 1))].join('\n');
}

mkdirSync(out, { recursive: true });
const validation = joinPath(out, 'starts.csv');
writeFileSync(validation, startingStates(0));

const task = {
  validation,
  scaling: 'none',
  model: { name: 'mlp', hidden: [64], activation: 'tanh' },
  objective: 'own',
  optimizer: 'storm-pg',
  strategy,
  rounds: Number(rounds),
  localSteps: 3,
  evaluateEvery: 5,
};
const coordinator = await serve(task, {
  out,
  port: 0,
  minClients: 3,
  // The coordinator has a simulator of its own, whose rewards it trusts.
  validationLoss: balancing({ reward: 1, batch: 20 }),
  onRound: ({ round, validation }) =>
    validation && console.log(`Round ${round}: return ${(-validation.loss).toFixed(1)}`),
});

const { url, token } = coordinator;
const robots = Object.entries(REWARDS).map(async ([id, reward], index) => {
  const client = await join({
    url,
    token,
    id,
    state: false,
    data: startingStates(index + 1),
    loss: balancing({ reward }),
  });
  await client.finished;
});
const [{ clients }] = await Promise.all([coordinator.finished, ...robots]);
for (const { id, weight } of clients) console.log(`${id}, reward ${REWARDS[id]} a step: weight ${weight.toFixed(3)}`);
console.log(`A pole that never falls returns 63.4. The policy is in ${joinPath(out, 'model')}`);
