import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/scratch.js';
import { csvOf } from './support.js';

const LAYERS = [
  { class_name: 'Embedding', config: { name: 'e', input_dim: 10, output_dim: 2, batch_input_shape: [null, 2] } },
  { class_name: 'Flatten', config: { name: 'f' } },
  { class_name: 'Dense', config: { name: 'd', units: 1, activation: 'sigmoid' } },
];

test.each(['wasm', 'tfjs'])('under %s, scaled token ids get a message that names the cure', async (engine) => {
  const folder = scratchFolder();
  const [model, train] = [join(folder, 'model.json'), join(folder, 'train.csv')];
  const modelTopology = { class_name: 'Sequential', config: { name: 'tokens', layers: LAYERS } };
  writeFileSync(model, JSON.stringify({ modelTopology }));
  writeFileSync(train, csvOf(200, { t1: (row) => row % 10, t2: (row) => row % 7 }));
  const task = { model, label: 'label', rounds: 1, validation: train, simulation: { train } };
  const options = { out: join(folder, 'run'), workers: 1, engine };
  await expect(simulate(task, options)).rejects.toThrow('set "scaling": "none" in the task');
  await expect(simulate({ ...task, scaling: 'none' }, options)).resolves.toBeDefined();
});
