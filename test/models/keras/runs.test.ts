import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { initialModel } from '../../../server/run/initial-model.js';
import { readModelFile } from '../../../server/run/model-file.js';
import { predict } from '../../../server/run/predict.js';
import { createWasmNetwork } from '../../../shared/engines/wasm/index.js';
import { resolveTask } from '../../../shared/task/task.js';
import { scratchFolder } from '../../support/scratch.js';
import { pathOf } from './support.js';

const folder = scratchFolder();

test('a .keras file trains, and its run predicts', async () => {
  const [data, out] = ['rows.csv', 'run'].map((name) => join(folder, name));
  const columns = [...Array(8).keys()];
  const rows = Array.from({ length: 60 }, (_, row) => [
    ...columns.map((i) => (row % 2) * 2 + Math.sin(row * 8 + i)),
    row % 2 ? 'yes' : 'no',
  ]);
  writeFileSync(data, [[...columns.map((i) => `x${i}`), 'class'], ...rows].join('\n'));
  const task = {
    model: pathOf('series-3.keras'),
    validation: data,
    label: 'class',
    rounds: 30,
    optimizer: { name: 'adam', lr: 0.03 },
    simulation: { train: data },
  };
  const notes: string[] = [];
  await simulate(task, { out, onNote: (note) => notes.push(note) });
  expect(notes.join()).not.toContain('tfjs');
  expect((await predict(out, data)).rows.map(([name]) => name)).toEqual(rows.map((row) => row.at(-1)));
});

test('a bare topology that TensorFlow.js cannot build gets weights from its initializers', async () => {
  const { modelTopology } = JSON.parse(readFileSync(pathOf('masked-3-h5'), 'utf8'));
  const path = join(folder, 'bare.json');
  writeFileSync(path, JSON.stringify({ modelTopology }));
  const encoding = { inputShape: [5], classes: ['a', 'b'] };
  const model = await initialModel(resolveTask({ model: path }), encoding as never, expect.unreachable);
  const saved = await readModelFile(pathOf('masked-3-h5'));
  const shapesOf = ({ weights }) => Object.fromEntries(weights.map(({ name, shape }) => [name, shape]));
  expect(shapesOf(model)).toEqual(shapesOf(saved));
  expect([...model.weights.find(({ name }) => name === 'lstm/bias').values]).toEqual([0, 0, 1, 1, 0, 0, 0, 0]);
  expect((await createWasmNetwork(model)).outputSize).toBe(2);
});
