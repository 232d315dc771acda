import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../../shared/math/random.js';
import { times, writeFederation } from '../objectives/sites.js';
import { scratchFolder } from '../support/scratch.js';

/** Rows near the centre of one of `classes` classes. Site 0 gives each row the next class. */
export function writeManyClasses(classes: number, rows: number) {
  const seeds = new Random('centres');
  const centres = times(classes, () => times(12, () => seeds.normal()));
  const { task, ...rest } = writeFederation(
    (random, file) =>
      times(typeof file === 'number' ? rows : 100, () => {
        const k = random.below(classes);
        const features = centres[k].map((centre, i) => [`f${i}`, (centre + 0.2 * random.normal()).toFixed(2)]);
        return { ...Object.fromEntries(features), y: `class ${(k + Number(file === 0)) % classes}` };
      }),
    4,
  );
  return { ...rest, task: { ...task, objective: 'extreme-multiclass' } };
}

/** A node's features say little of its class, and its neighbours mostly share it. Every other node has no label. */
export function graphTables(name: string, { size = 120, classes = 3, shift = 0 } = {}) {
  const random = new Random(name);
  const nodes = times(size, (node) => ({
    id: `${name} ${node}`,
    ...Object.fromEntries(
      times(3, (k) => [`f${k}`, (Number(node % classes === k) + 1.2 * random.normal()).toFixed(2)]),
    ),
    y: (node >> 1) % 2 ? '' : `kind ${(node + shift) % classes}`,
  }));
  const edges = times(3 * size, (edge) => ({
    source: nodes[edge % size].id,
    target: nodes[classes * random.below(size / classes) + (edge % classes)].id,
  }));
  return { nodes, edges };
}

export const csvOf = (rows: object[]) => [Object.keys(rows[0]), ...rows.map(Object.values)].join('\n');

export function writeGraph(path: string, tables: { nodes: object[]; edges: object[] }) {
  mkdirSync(path, { recursive: true });
  for (const [role, rows] of Object.entries(tables)) writeFileSync(join(path, `${role}.csv`), csvOf(rows));
  return path;
}

/** Site 0 gives each node the next class. */
export function writeGraphs(classes = 3) {
  const folder = scratchFolder();
  const write = (name: string, shift = 0) => writeGraph(join(folder, name), graphTables(name, { classes, shift }));
  const files = times(4, (site) => write(`sites/site-${site}`, Number(site === 0)));
  const task = {
    objective: 'gnn-feature-momentum',
    model: { name: 'mlp', hidden: [8] },
    label: 'y',
    validation: write('validation'),
    test: write('test'),
    simulation: { clients: join(folder, 'sites') },
  };
  return { folder, files, task };
}
