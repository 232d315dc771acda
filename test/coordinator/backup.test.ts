import { copyFileSync, cpSync, readFileSync, rmSync, statSync, truncateSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, runCli, savedWeights, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, sites, TOKEN } from './harness.js';

const TASK = { model: 'linear', rounds: 8 };
const storeIn = (out: string, suffix = '') => join(out, `run.sqlite${suffix}`);

function startServer(out: string, task: object = TASK, ...flags: string[]) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'task.json'), JSON.stringify({ ...sites.task, ...task }));
  const args = ['serve', 'task.json', '--out', out, '--port', '0', '--min-clients', '1', ...flags];
  const server = startCli(args, { cwd, env: { STEELYARD_TOKEN: TOKEN } });
  const url = async () => (await server.printed(/Listening on (\S+)\n/))[1];
  const kill = () => server.child.kill('SIGKILL') && server.exited;
  return { ...server, url, kill };
}

/** The folder of a coordinator that was killed after its fifth round. */
async function killedRun() {
  const out = scratchFolder();
  const server = startServer(out);
  const peer = dial(await server.url(), 'a').ready();
  for (let round = 0; round < 5; round++) peer.answer(await peer.work());
  await peer.work();
  await server.kill();
  return out;
}

async function finish(out?: string, task: object = TASK) {
  const run = await coordinate(task, { out });
  const from = run.status().round;
  dial(run.url, 'a').auto();
  await run.finished;
  return { from, weights: savedWeights(run.out) };
}

test('after kill -9, run.sqlite alone has every round, and a folder that lost a part is refused until it is mended', async () => {
  const out = await killedRun();
  const expected = { from: 5, weights: (await finish()).weights };
  const alone = scratchFolder();
  copyFileSync(storeIn(out), storeIn(alone));
  expect(await finish(alone)).toEqual(expected);

  const { size } = statSync(storeIn(out));
  const cutAlone = (bytes: number) => (copy: string) => {
    for (const suffix of ['-wal', '-shm']) rmSync(storeIn(copy, suffix));
    truncateSync(storeIn(copy), bytes);
  };
  const losses: [(copy: string) => void, RegExp][] = [
    [(copy) => rmSync(storeIn(copy, '-wal')), /run.sqlite-wal is missing.*Put it back/],
    [(copy) => rmSync(storeIn(copy)), /but no run.sqlite/],
    [(copy) => truncateSync(storeIn(copy), 0), /damaged.*steelyard backup/],
    ...[0, 1, 100, 4096, size - 4096, size - 1].map((bytes): (typeof losses)[0] => [cutAlone(bytes), /damaged/]),
  ];
  for (const [lose, message] of losses) {
    const copy = scratchFolder();
    cpSync(out, copy, { recursive: true });
    lose(copy);
    await expect(coordinate(TASK, { out: copy })).rejects.toThrow(message);
    copyFileSync(storeIn(out), storeIn(copy));
    if (lose === losses[0][0]) copyFileSync(storeIn(out, '-wal'), storeIn(copy, '-wal'));
    expect(await finish(copy)).toEqual(expected);
  }
});

test('a store whose tables were only in its lost log, as release 0.1.0 left them, is refused', async () => {
  const out = scratchFolder();
  new Sqlite(storeIn(out)).exec('PRAGMA journal_mode = WAL').close();
  await expect(coordinate(TASK, { out })).rejects.toThrow(/together with its run.sqlite-wal/);
});

test('a copy from the middle of a commit is refused, or is one of the two rounds', async () => {
  const task = { model: { name: 'mlp', hidden: [64] }, rounds: 4 };
  const run = await coordinate(task);
  const peer = dial(run.url, 'a').ready();
  const files: Buffer[] = [];
  for (let round = 0; round < 4; round++) {
    const work = await peer.work();
    files.push(readFileSync(storeIn(run.out)));
    peer.answer(work);
  }
  await run.finished;
  const [before, after] = files.slice(-2);
  const outcomes = new Set<string>();
  for (let written = 0; written <= after.length; written += 4096) {
    const out = scratchFolder();
    writeFileSync(storeIn(out), Buffer.concat([after.subarray(0, written), before.subarray(written)]));
    const resumed = await finish(out, task).catch((error: Error) => void expect(error.message).toMatch(/damaged/));
    if (resumed) expect(resumed.weights).toEqual(savedWeights(run.out));
    outcomes.add(String(resumed?.from ?? 'refused'));
  }
  expect([...outcomes].sort()).toEqual(['2', '3', 'refused']);
});

test.each(['run.sqlite.new', 'run.sqlite', 'run.sqlite-wal'])(
  'a new run killed as %s appears restarts',
  async (name) => {
    const out = scratchFolder();
    const server = startServer(out);
    const watcher = watch(out, (_event, file) => file === name && server.kill());
    onTestFinished(() => watcher.close());
    expect((await server.exited).code).toBeNull();
    expect((await finish(out)).from).toBe(0);
  },
);

test('a backup of a run that keeps committing resumes to the same bits', async () => {
  const [out, copy] = [scratchFolder(), join(scratchFolder(), 'backup')];
  const server = startServer(out, { ...TASK, rounds: 1e6 });
  const peer = dial(await server.url(), 'a').auto();
  await peer.next('receipt');
  expect(await runCli(['backup', out, copy])).toMatchObject({ code: 0 });
  await server.kill();
  const rounds = peer.inbox.filter(({ type }) => type === 'work').length + 2;
  const [restored, original] = [await finish(copy, { ...TASK, rounds }), await finish(out, { ...TASK, rounds })];
  expect(restored.from).toBeGreaterThan(0);
  expect(restored.weights).toEqual(original.weights);
  expect((await runCli(['backup', out, copy])).stderr).toMatch(/already holds a run/);
  expect((await runCli(['backup', scratchFolder(), copy])).stderr).toMatch(/has no run.sqlite/);
});

test('the deployments always restart, and their coordinator stays up on a finished run', async () => {
  const [compose, unit] = ['compose.yaml', 'steelyard.service'].map((name) =>
    readFileSync(join(ROOT, 'deploy', name), 'utf8'),
  );
  expect(new Set(compose.match(/(?<=^ *restart: ).*/gm))).toEqual(new Set(['unless-stopped']));
  expect(compose).toMatch(/command: \[serve.*--stay/);
  expect(unit).toMatch(/^ExecStart=.* --stay$[\s\S]*^Restart=always$/m);
  const out = scratchFolder();
  const task = { ...TASK, participation: { graceSeconds: 0.1 } };
  await finish(out, task);
  const server = startServer(out, task, '--stay', '--json');
  await server.printed(/"clients"/);
  expect((await fetch(`${await server.url()}/healthz`)).status).toBe(200);
});
