import { cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { loadTask } from '../../server/run/task-file.js';
import { listInputs } from '../../simulations/compare/inputs.js';
import { buildScenario } from '../../simulations/scenario/scenario.js';
import { scratchFolder } from '../support/scratch.js';

const CSV = 'x,town,label\n1,Ulm,a\n2,Ulm,b\n3,Rome,a\n4,Rome,b\n';

async function clientsOf(task) {
  const notes: string[] = [];
  const { context, clients } = await buildScenario(task, { onNote: (note) => notes.push(note) });
  context.network.dispose();
  return { rows: Object.fromEntries(clients.map(({ id, data }) => [id, data.rows])), notes: notes.join('\n') };
}

test('everything in a folder of clients is a client or is named, and a worker gets the same clients', async () => {
  const folder = scratchFolder();
  const files = {
    'task.json': JSON.stringify({ label: 'label', validation: 'validation.csv', simulation: { clients: 'sites' } }),
    'validation.csv': CSV,
    'sites/a.csv': CSV,
    'sites/a.txt': CSV,
    'sites/B.TXT.GZ': gzipSync(CSV),
    'sites/c/2023.csv': CSV,
    'sites/c/later/2024.csv': CSV,
    'sites/README.txt': 'Ask Ann about these files.\n',
    'sites/old.arff': '@relation old\n',
    'sites/.secret.csv': CSV,
    'sites/.DS_Store': '\0',
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  const fixtures = join(import.meta.dirname, '../data/fixtures');
  symlinkSync(join(fixtures, 'pandas.xlsx'), join(folder, 'sites/d.xlsx'));
  cpSync(join(fixtures, 'zstd.parquet'), join(folder, 'sites/e.parquet'));
  symlinkSync('nowhere', join(folder, 'sites/broken'));
  symlinkSync('.', join(folder, 'sites/loop'));

  const task = await loadTask(join(folder, 'task.json'));
  const { rows, notes } = await clientsOf(task);
  expect(rows).toEqual({ a: 4, B: 4, c: 8, d: 4, e: 4 });
  for (const name of ['a.txt', 'README.txt', 'old.arff', '.secret.csv', 'broken', 'loop'])
    expect(notes).toContain(`${name} was left out`);
  expect(notes).toContain('an ARFF file');
  expect(notes).not.toContain('DS_Store');

  const copy = scratchFolder();
  const inputs = await listInputs(task);
  for (const { path, name } of inputs.files) cpSync(realpathSync(path), join(copy, name));
  writeFileSync(join(copy, 'task.json'), JSON.stringify(inputs.relocate(task)));
  expect((await clientsOf(await loadTask(join(copy, 'task.json')))).rows).toEqual(rows);
});
