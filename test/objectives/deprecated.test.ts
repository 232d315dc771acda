import * as tf from '@tensorflow/tfjs';
import { createModel, type Objective, type ObjectivePoint, registerObjective, resolveTask, type Term } from 'steelyard';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { rareRows, writeFederation } from './sites.js';

const squaredError = ({ z, batch }: ObjectivePoint): Term => z.minus(batch.labels).squared().mean();
const register = (name: string, create: () => Objective): void =>
  registerObjective({ name, labels: 'classes', create });

test('`objection` and `needs.kinked` still refuse a task', () => {
  register('objecting', () => ({ risk: squaredError, objection: ({ batchSize }) => `cannot take ${batchSize} rows` }));
  register('with-kinks', () => Object.freeze({ risk: squaredError, needs: Object.freeze({ kinked: 'a softer one' }) }));
  const task = { validation: 'validation.csv', label: 'y', batchSize: 7 };
  expect(() => resolveTask({ ...task, objective: 'objecting' })).toThrow(/cannot take 7 rows/);
  expect(() => resolveTask({ ...task, objective: 'with-kinks' })).toThrow(/is not smooth.*Use a softer one/);
});

test('`figures` and `mostRows` still shape the metrics, also on a class with private fields', async () => {
  class CountsRows implements Objective {
    readonly #answer = 42;
    readonly mostRows = 5;

    risk({ z, rows }: ObjectivePoint): Term {
      return z.times(0).mean().plus(rows);
    }

    figures(): Record<string, number> {
      return { answer: this.#answer };
    }
  }
  register('counts-rows', () => new CountsRows());
  const { task } = writeFederation(rareRows());
  const summary = await simulate({ ...task, model: 'linear', rounds: 1, strategy: 'fedavg', objective: 'counts-rows' });
  expect(summary.test).toMatchObject({ loss: 5, answer: 42 });
});

test('`looksBack` still evaluates the previous weights first, and `memory.lookingBack` says so', async () => {
  const seen: [output: number, lookingBack: boolean | undefined][] = [];
  register('looks-back', () => ({
    looksBack: 'always',
    risk(point) {
      seen.push([point.z.values[0], point.memory?.lookingBack]);
      return squaredError(point);
    },
  }));
  const layers = [tf.layers.dense({ inputShape: [1], units: 1, useBias: false })];
  const model = await createModel(tf.sequential({ layers }), { engine: 'wasm' });
  const state = {};
  for (const weight of [2, 3]) {
    const loss = model.loss('looks-back', { inputs: Float32Array.of(1), labels: Float32Array.of(1) }, state);
    await loss.evaluate(Float32Array.of(weight));
    loss.commit();
  }
  model.dispose();
  expect(seen).toEqual([
    [2, false],
    [2, true],
    [3, false],
  ]);
});
