import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { checkPackage, createPackageFromTarballData } from '@arethetypeswrong/core';
import { publint } from 'publint';
import { beforeAll, expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const run = promisify(execFile);
const { scripts: _, ...manifest } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const project = scratchFolder();
let files: string[];
let tarball: Uint8Array<ArrayBuffer>;

/** Packs a copy without scripts, since a build would take dist/ from under the other tests. */
beforeAll(async () => {
  const copy = scratchFolder();
  for (const entry of ['dist', 'README.md', 'LICENSE'])
    cpSync(join(ROOT, entry), join(copy, entry), { recursive: true });
  writeFileSync(join(copy, 'package.json'), JSON.stringify(manifest));
  const [packed] = Object.values<{ filename: string; files: { path: string }[] }>(
    JSON.parse((await run('npm', ['pack', '--json'], { cwd: copy })).stdout),
  );
  files = packed.files.map(({ path }) => path);
  tarball = new Uint8Array(readFileSync(join(copy, packed.filename)));

  // An installation with the required dependencies alone: no SQLite, and nothing from development.
  const installed = join(project, 'node_modules/steelyard');
  mkdirSync(installed, { recursive: true });
  await run('tar', ['-xzf', join(copy, packed.filename), '--strip-components=1', '-C', installed]);
  for (const name of Object.keys(manifest.dependencies)) {
    const target = join(project, 'node_modules', name);
    mkdirSync(dirname(target), { recursive: true });
    // A link would find the development copy of its optional peer.
    if (name === 'drizzle-orm')
      cpSync(join(ROOT, 'node_modules', name), target, {
        recursive: true,
        filter: (path) => !/\.(map|ts|cts|cjs)$/.test(path),
      });
    else symlinkSync(join(ROOT, 'node_modules', name), target);
  }
});

test('the package has what runs, and nothing else', () => {
  const needed = [
    'task.schema.json',
    'sdk/worker.js',
    'sdk/dashboard.html',
    'report/report.js',
    'server/store/migrations.js',
    'shared/engines/wasm/simd.generated.js',
  ];
  expect(files).toEqual(expect.arrayContaining(needed.map((path) => `dist/${path}`)));
  expect(
    files
      .filter((path) => !path.startsWith('dist/') || /experiments|benchmarks|simulations\/support/.test(path))
      .sort(),
  ).toEqual(['LICENSE', 'README.md', 'package.json']);
});

test('publint and Are the Types Wrong find nothing', async () => {
  const { messages } = await publint({ pack: { tarball: tarball.buffer }, level: 'warning' });
  expect(messages).toEqual([]);
  const analysis = await checkPackage(createPackageFromTarballData(tarball));
  const problems = 'problems' in analysis ? analysis.problems : ['it has no types'];
  // The package is ESM alone, so resolution as CommonJS is not promised.
  const forImport = (problem: unknown) => !/"resolutionKind":"(node10|node16-cjs)"/.test(JSON.stringify(problem));
  expect(problems.filter(forImport)).toEqual([]);
});

test('without better-sqlite3 the entries load and simulate works, and serve says what to do', async () => {
  const { flags, clients } = writeSites();
  const node = (...args: string[]) =>
    run(process.execPath, args, { cwd: project, env: { ...process.env, NODE_PATH: '' } });
  await node(
    '--input-type=module',
    '-e',
    "for (const entry of ['', '/client', '/server', '/simulate']) await import('steelyard' + entry);",
  );
  const command = join('node_modules/steelyard', manifest.bin.steelyard);
  const { stdout } = await node(command, 'simulate', '--clients', clients, ...flags, '--rounds', '3', '--json');
  expect(JSON.parse(stdout).rounds).toBe(3);
  await expect(node(command, 'serve', ...flags, '--port', '0')).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: .*better-sqlite3.*npm /s),
  });
});
