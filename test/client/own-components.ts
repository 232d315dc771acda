import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadModules } from 'steelyard/server';
import { writeSites } from '../support/sites.js';

/**
 * A user's module with one component of each kind. The strategy sends a number and gets a vector back, so a run
 * completes only if its client half ran.
 */
const SOURCE = `export default ({ registerObjective, registerOptimizer, registerStrategy }) => {
  registerObjective({
    name: 'own-square',
    labels: 'numbers',
    create: () => ({ risk: ({ z, batch }) => z.minus(batch.labels).squared().mean() }),
  });
  registerOptimizer({
    name: 'own-sign',
    step({ w, g }) {
      for (let i = 0; i < w.length; i++) w[i] -= 0.01 * Math.sign(g[i]);
    },
  });
  registerStrategy({
    name: 'own-scaled',
    sends: { scale: 'number' },
    returns: { scaled: 'vector' },
    client: ({ received }) => ({ reply: ({ move }) => ({ scaled: move.map((value) => value * received.scale) }) }),
    server: () => ({
      request: () => ({ parts: ['move', 'scaled'], scale: 0.5 }),
      async aggregate({ weights, answered, replies }) {
        const move = await replies.sum('scaled', answered.map(() => 1 / answered.length));
        for (let i = 0; i < weights.length; i++) weights[i] -= move[i];
      },
    }),
  });
};`;

/** Sites and a task that names all three components, which this thread then knows. Call it once in a test file. */
export async function ownComponents() {
  const { folder, files, validation } = writeSites({ sites: 1, bad: 0 });
  const module = join(folder, 'own.mjs');
  writeFileSync(module, SOURCE);
  await loadModules([module]);
  const components = { objective: 'own-square', optimizer: 'own-sign', strategy: 'own-scaled' };
  return {
    folder,
    module,
    source: SOURCE,
    file: files[0],
    task: { validation, label: 'f0', rounds: 3, ...components },
  };
}
