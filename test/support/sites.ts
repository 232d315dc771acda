import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../../shared/math/random.js';
import { scratchFolder } from './scratch.js';

/** CSV files of Gaussian clusters for label-skewed sites, the first `bad` of which give each row the next class. */
export function writeSites({
  sites = 4,
  bad = 1,
  classes = ['ash', 'birch', 'cedar'],
  rows = 120,
  features = 6,
  seed = 0,
} = {}) {
  const folder = scratchFolder();
  const random = new Random(seed, 'sites');
  const centres = classes.map(() => Array.from({ length: features }, () => 1.2 * random.normal()));
  const header = [...centres[0].map((_, feature) => `f${feature}`), 'kind'].join();
  const write = (name: string, count: number, draw: (row: number) => number, shift = 0) => {
    const lines = Array.from({ length: count }, (_, row) => {
      const label = draw(row);
      const values = centres[label].map((centre, feature) =>
        ((centre + random.normal()) * 3 ** (feature % 6)).toFixed(3),
      );
      return [...values, classes[(label + shift) % classes.length]].join();
    });
    writeFileSync(join(folder, name), `${[header, ...lines].join('\n')}\n`);
    return join(folder, name);
  };
  mkdirSync(join(folder, 'sites'));
  const ids = Array.from({ length: sites }, (_, site) => `site-${String(site).padStart(2, '0')}`);
  const files = ids.map((id, site) => {
    const skewed = () => (random.uniform() < 0.5 ? site % classes.length : random.below(classes.length));
    return write(`sites/${id}.csv`, rows, skewed, site < bad ? 1 : 0);
  });
  const validation = write('validation.csv', 90, (row) => row % classes.length);
  const test = write('test.csv', 600, (row) => row % classes.length);
  const clients = join(folder, 'sites');
  return {
    folder,
    ids,
    badIds: ids.slice(0, bad),
    files,
    clients,
    validation,
    test,
    task: { validation, test, label: 'kind', simulation: { clients } },
    flags: ['--validation', validation, '--test', test, '--label', 'kind'],
  };
}
