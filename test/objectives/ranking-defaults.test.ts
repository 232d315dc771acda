import { join as joinRun } from 'steelyard/client';
import { loadTask } from 'steelyard/server';
import { initTask, simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { nonDefaultKeys, resumedTask, taskChanges } from '../../server/coordinator/resume/task-changes.js';
import { resolveTask } from '../../shared/task/task.js';
import { earlierTasks } from '../../simulations/compare/earlier-tasks.js';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { savedWeights } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { features, rareRows, times, writeFederation } from './sites.js';

/** A weak signal, and six positives at each site: a network soon learns them by heart. */
const noisy = writeFederation((random, file) =>
  times(typeof file === 'number' ? 60 : 400, (row) => {
    const y = Number(row % 10 === 0);
    return { ...features(random, 0.7 * y), y };
  }),
);
const small = { ...noisy.task, model: { name: 'mlp', hidden: [16] }, objective: 'auc', rounds: 60 };

async function run(task: object) {
  const out = scratchFolder();
  const scores: number[] = [];
  const summary = await simulate(task, { out, workers: 1, onRound: ({ validation }) => scores.push(validation.auc) });
  return { ...summary, scores, weights: savedWeights(out) };
}

/** A task as releases without these defaults resolved it. */
const released = (task: object) => resolveTask({ ...task, optimizer: 'sgd' });

describe('the defaults for ranking a table', () => {
  test.each(['auc', 'ap', 'pauc-one-way'])('are written into the resolved task of %s', (objective) => {
    const task = resolveTask({ objective });
    expect(task).toMatchObject({
      optimizer: { name: 'sgd', lr: 0.15, weightDecay: 0.003 },
      warmUpRounds: 100,
      earlyStopping: { by: objective === 'pauc-one-way' ? 'auc' : 'metric' },
    });
    expect(resolveTask(JSON.parse(JSON.stringify(task)))).toEqual(task);
  });

  test.each([
    { optimizer: 'sgd' },
    { model: 'trained.onnx' },
    { model: 'matrix-factorization' },
    { text: 'review' },
    { scaling: 'none' },
    { label: ['a', 'b'] },
    { objective: 'cross-entropy' },
    { objective: { name: 'scent', loss: 'logistic' } },
  ])('leave a task with %j as it was', (change) => {
    const task = resolveTask({ objective: 'auc', ...change });
    expect(task).toEqual(released({ objective: 'auc', ...change }));
    expect(task).toMatchObject({ optimizer: { lr: 0.05, weightDecay: 0 } });
    expect([task.warmUpRounds, task.earlyStopping]).toEqual([undefined, {}]);
  });

  test('give way to each setting that a task has', () => {
    const objective = { name: 'auc', surrogate: 'logistic', l2: 0.01 };
    const task = resolveTask({ objective, warmUpRounds: 0, earlyStopping: { patience: 5 } });
    expect(task).toMatchObject({ objective: { ...objective, scale: 1 }, optimizer: { weightDecay: 0 } });
    expect([task.warmUpRounds, task.earlyStopping]).toEqual([0, { patience: 5 }]);
    expect(() => resolveTask({ objective: 'auc', rounds: -1 })).toThrow(/^(?!.*warmUp).*"rounds"/s);
  });

  test('change no stored run, and are no change when a run is extended', () => {
    const [file, longer] = [30, 90].map((rounds) => ({ objective: 'auc', rounds }));
    const chosen = nonDefaultKeys(resolveTask(file));
    expect(chosen.sort()).toEqual(['objective.name', 'rounds']);
    for (const stored of [released(file), resolveTask(file)]) {
      expect(taskChanges(stored, chosen, resolveTask(longer))).toEqual([]);
      expect(resumedTask(stored, chosen, resolveTask(longer))).toEqual({ ...stored, rounds: 90 });
    }
    expect(taskChanges(resolveTask(file), chosen, resolveTask({ ...file, warmUpRounds: 3 }))).toHaveLength(1);
  });

  test.each(['auc', 'ap', 'llpauc', { name: 'auc', l2: 0.1 }])(
    'let a comparison of %j find its earlier runs',
    (objective) => {
      const task = { objective, strategy: 'fedavg' };
      const keys = earlierTasks(resolveTask(task)).map((earlier) => JSON.stringify(earlier));
      expect(keys).toContain(JSON.stringify(released(task)));
      const changed = earlierTasks(resolveTask({ ...task, warmUpRounds: 7 }));
      expect(changed).not.toContainEqual(released(task));
    },
  );

  test('rank better than the plain settings where sites have a handful of positives', async () => {
    const task = { ...small, rounds: 150, strategy: 'fedavg' };
    const [now, plain] = [await run(task), await run({ ...released(task), earlyStopping: false })];
    expect(now.test.auc).toBeGreaterThan(plain.test.auc + 0.02);
  });
});

describe('a warm-up', () => {
  const settings = { ...small, optimizer: 'sgd', rounds: 6, earlyStopping: false };

  test('is cross-entropy for exactly its rounds', async () => {
    const fixed = { ...settings, strategy: 'fedavg' };
    const { weights } = await run({ ...fixed, objective: 'cross-entropy' });
    expect((await run({ ...fixed, warmUpRounds: 6 })).weights).toEqual(weights);
    expect((await run({ ...fixed, warmUpRounds: 5 })).weights).not.toEqual(weights);
  });

  test.each(['auc', 'ap', 'llpauc'])('before %s costs no sound site its weight, and hides no bad one', async (name) => {
    const { task } = writeFederation(rareRows(), 5);
    const simulation = { ...task.simulation, faults: [{ name: 'flipped-labels', clients: ['site-0'] }] };
    const seen: number[][] = [];
    await simulate(
      { ...task, model: small.model, objective: name, rounds: 45, simulation },
      { workers: 1, onRound: ({ clients }) => seen.push(clients.map(({ weight }) => weight)) },
    );
    for (const [bad, ...sound] of seen.slice(14)) {
      expect(bad).toBe(0);
      expect(Math.min(...sound)).toBeGreaterThan(0.2);
    }
  });

  test('does not use up the patience', async () => {
    const { rounds } = await run({ ...small, warmUpRounds: 40, earlyStopping: { by: 'metric', patience: 2 } });
    expect(rounds).toBeGreaterThanOrEqual(42);
    expect(rounds).toBeLessThan(60);
  });

  test('is refused for an objective that ranks no classes, and so never meets row-level privacy', () => {
    expect(() => resolveTask({ warmUpRounds: 5 })).toThrow(
      /"warmUpRounds" is for objectives that rank.*"cross-entropy"/,
    );
    expect(() => resolveTask({ objective: 'auc', privacy: { epsilon: 3 } })).toThrow(/not cover the objective "auc"/);
  });
});

describe('stopping by a score', () => {
  test.each([
    ['auc', 'metric'],
    ['cross-entropy', 'auc'],
  ])('exports the round of %s with the highest validation AUC, after the first tenth', async (objective, by) => {
    const optimizer = { name: 'sgd', lr: 0.3 };
    const { scores, exportedRound, validation } = await run({ ...small, objective, optimizer, earlyStopping: { by } });
    expect(validation.auc).toBe(Math.max(...scores.slice(5)));
    expect(validation.auc).toBe(scores[exportedRound - 1]);
    expect(validation.auc).toBeGreaterThan(scores.at(-1));
  });

  test('gives the same model in a deployment that restarts as in a simulation', async () => {
    const task = { ...small, rounds: 30, warmUpRounds: 10 };
    const [out, state] = [scratchFolder(), scratchFolder()];
    const expected = await run(task);
    expect(expected.exportedRound).toBeLessThan(29);
    for (const rounds of [29, 30]) {
      const coordinator = await coordinate({ ...task, rounds }, { out, minClients: 3 });
      const { url } = coordinator;
      const clients = await Promise.all(
        noisy.files.map((path, i) =>
          joinRun({ url, token: TOKEN, data: { path }, state: `${state}/${i}`, worker: false }),
        ),
      );
      await Promise.all([coordinator, ...clients].map(({ finished }) => finished));
      await coordinator.close();
    }
    expect(savedWeights(out)).toEqual(expected.weights);
  });
});

test('a task that init wrote gets the defaults of a ranking objective that is chosen later', async () => {
  const { folder, task } = writeFederation(rareRows());
  const out = `${folder}/task.json`;
  await initTask({ out, validation: task.validation, clients: task.simulation.clients, label: 'y' });
  expect(await loadTask(out, { objective: 'auc' })).toMatchObject({ warmUpRounds: 100, optimizer: { lr: 0.15 } });
});
