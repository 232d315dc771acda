import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { loadPredictor } from 'steelyard/predict';
import { evaluate, loadTask, predict } from 'steelyard/server';
import { compare, simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { copyOf, releasesWith } from './records.js';

const near = (cell: unknown) => (typeof cell === 'number' ? expect.closeTo(cell, 4) : cell);

describe.each(releasesWith('run-folders'))('the simulations of release %s', (release) => {
  const { folder, at, read } = copyOf(release);
  const runs = readdirSync(at('run-folders')).filter((name) => !name.endsWith('.json'));
  // A run folder holds all that it needs.
  for (const name of ['net.onnx', 'encoder']) rmSync(at(name), { recursive: true });

  test.each(runs)('the run "%s" predicts and scores what it did', async (name) => {
    const { data, predictions } = read(`run-folders/${name}.json`);
    const [run, path] = [at(`run-folders/${name}`), at(data)];
    expect(await predict(run, path)).toMatchObject({
      ...predictions,
      rows: predictions.rows.map((row: unknown[]) => row.map(near)),
    });
    expect(await (await loadPredictor(run)).predict({ path })).toHaveLength(predictions.rows.length);
    expect((await evaluate(run, path)).loss).toBeCloseTo(read(`run-folders/${name}/summary.json`).validation.loss, 4);
  });

  test('an interrupted run goes on from its model', async () => {
    const path = at('interrupted/continue.json');
    writeFileSync(path, readFileSync(path, 'utf8').replaceAll('/RELEASE', JSON.stringify(folder).slice(1, -1)));
    // Steps too small to matter leave the model that the run starts from.
    const task = await loadTask(path, { optimizer: { name: 'sgd', lr: 1e-9 } });
    const [before, after] = [read('interrupted/summary.json'), await simulate(task, { workers: 1 })];
    expect(before.rounds + after.rounds).toBe(read('task.json').rounds);
    expect(after.validation.loss).toBeCloseTo(before.validation.loss, 5);
  });

  test('a comparison reuses its finished runs', async () => {
    const { task, ...options } = read('compared.json');
    const recorded = read('comparison/comparison.json');
    const moved = { ...task, validation: at(task.validation), simulation: { clients: at(task.simulation.clients) } };
    const onRound = () => expect.unreachable('A finished run was repeated.');
    expect((await compare(moved, { ...options, out: at('comparison'), onRound })).strategies).toEqual(
      recorded.strategies,
    );
  });
});
