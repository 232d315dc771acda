import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as platform from '#threads';
import { createNetwork } from '../../shared/engines/select.js';
import { asJson, hashResults, threadedModel } from './threaded-model.js';

vi.mock('#threads', { spy: true });

const definition = threadedModel();
const alone = await hashResults(createNetwork, definition, { threads: 1 });

/** Promises of the ends of the workers that start during a test. */
function watchWorkers() {
  const exits = [];
  const watch = (worker) => exits.push(once(worker, 'exit'));
  process.on('worker', watch);
  onTestFinished(() => void process.off('worker', watch));
  return exits;
}

test.each([2, 3])('%i threads give the bits of one, and end with their network', async (threads) => {
  const exits = watchWorkers();
  expect(await hashResults(createNetwork, definition, { threads })).toEqual({ hash: alone.hash, notes: [] });
  expect(await Promise.all(exits)).toHaveLength(threads - 1);
});

test('if a thread cannot start, the others end and one does the work', async () => {
  const exits = watchWorkers();
  const { startThread } = await vi.importActual<typeof platform>('#threads');
  vi.mocked(platform.startThread)
    .mockImplementationOnce(startThread)
    .mockImplementationOnce((setup) => startThread({ ...setup, module: undefined }));
  const { hash, notes } = await hashResults(createNetwork, definition, { threads: 3 });
  expect(hash).toBe(alone.hash);
  expect(notes).toEqual([expect.stringContaining('runs on one thread')]);
  expect(await Promise.allSettled(exits)).toHaveLength(2);
});

test('threads do not keep a process alive', () => {
  const script = `import { readFileSync } from 'node:fs';
    import { createNetwork } from './dist/shared/engines/select.js';
    const run = ${hashResults};
    console.log(JSON.stringify(await run(createNetwork, JSON.parse(readFileSync(0)), { threads: 2, keep: true })));`;
  const input = JSON.stringify(asJson(definition));
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { input, timeout: 60_000 });
  expect(JSON.parse(String(output))).toEqual(alone);
});

test.each([0, 1.5, 65, '2'])('%j threads are refused', async (threads) => {
  await expect(createNetwork(definition, { threads })).rejects.toThrow('threads must be a whole number from 1 to 64');
});
