/** Writes a scene's inputs into a folder, so that both frameworks train one model on the same rows. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Dataset } from '../../../shared/data/dataset.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { buildScenario } from '../../scenario/scenario.js';
import { type Scene, SOURCES } from './trial.js';

const PIXELS = 784;

export function simulationOf({ sites: clients, alpha, mislabelled }: Scene): TaskInput['simulation'] {
  return {
    train: fashionMnist().train,
    partition: alpha === undefined ? { name: 'iid', clients } : { name: 'dirichlet', clients, alpha },
    ...(mislabelled && { faults: [{ name: 'flipped-labels', share: mislabelled }] }),
  };
}

/** Each row's pixels, and then its label. */
function bytesOf({ rows, inputs, labels }: Dataset): Uint8Array[] {
  return Array.from({ length: rows }, (_, row) => {
    const bytes = new Uint8Array(PIXELS + 1).fill(labels[row]);
    for (let i = 0; i < PIXELS; i++) bytes[i] = Math.round(255 * inputs[row * PIXELS + i]);
    return bytes;
  });
}

/** The rows are those of Steelyard's own simulation of the scene. `steelyard join` reads no IDX files, so it gets tables. */
export async function writeInputs(scene: Scene, folder: string, env: NodeJS.ProcessEnv): Promise<void> {
  mkdirSync(join(folder, 'sites'), { recursive: true });
  execFileSync(String(env.PYTHON), [join(SOURCES, 'models.py'), 'export', scene.model, String(scene.seed)], {
    cwd: folder,
    env,
  });
  const task = resolveTask({ seed: scene.seed, test: fashionMnist().test, simulation: simulationOf(scene) });
  const { context, clients } = await buildScenario(task, {});
  const header = [...Array.from({ length: PIXELS }, (_, i) => `p${i}`), 'label'];
  const write = (name: string, data: Dataset, asTable: boolean): void => {
    const rows = bytesOf(data);
    writeFileSync(join(folder, `${name}.rows`), Buffer.concat(rows));
    if (asTable)
      writeFileSync(join(folder, `${name}.csv`), `${[header, ...rows].map((row) => row.join()).join('\n')}\n`);
  };
  const isDeployed = scene.mode === 'deployment';
  for (const [site, { data, faultyData }] of clients.entries()) write(`sites/${site}`, faultyData ?? data, isDeployed);
  write('validation', context.validation, isDeployed);
  write('test', context.test as Dataset, false);
  context.network.dispose();
}
