import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { asJson, hashResults, threadedModel } from '../engine/threaded-model.js';
import { hasChromium, pageFaults } from '../support/chromium.js';
import { writeSites } from '../support/sites.js';
import { browserProfiles, startCoordinator, startSite } from './support.js';

const ISOLATION = { 'Cross-Origin-Opener-Policy': 'same-origin', 'Cross-Origin-Embedder-Policy': 'require-corp' };

describe.runIf(hasChromium)('threads in Chromium', () => {
  const newProfile = browserProfiles();

  test('give the bits of Node, and fall back to one where they cannot start', async () => {
    const { outputFiles } = await build({
      entryPoints: { engine: 'dist/shared/engines/select.js', worker: 'dist/client-sdk/browser/kernel-worker.js' },
      ...{ bundle: true, format: 'esm', write: false, outdir: 'unused', external: ['./tfjs/index.js'] },
    });
    const [engine, worker] = outputFiles.map(({ text }) => text);
    const files = { '/': '<!doctype html>', '/engine.js': engine };
    const definition = asJson(threadedModel());
    const { hash } = await hashResults(createNetwork, definition, { threads: 1 });
    const page = await (await newProfile()).newPage();
    const call = `(${hashResults})(createNetwork, ${JSON.stringify(definition)}, { threads })`;
    const runOn = (threads) =>
      page.evaluate(`import('/engine.js').then(({ createNetwork }, threads = ${threads}) => ${call})`);

    await page.goto(await startSite(files));
    expect(await runOn(2)).toEqual({ hash, notes: [expect.stringContaining('1 of the 2 threads')] });
    await page.goto(await startSite(files, ISOLATION));
    expect(await runOn(2)).toEqual({ hash, notes: [expect.stringContaining('runs on one thread')] });
    files['/kernel-worker.js'] = worker;
    for (const threads of [1, 2, 3]) expect(await runOn(threads)).toEqual({ hash, notes: [] });
  });

  test('the join page is isolated', async () => {
    const { url } = await startCoordinator(writeSites({ sites: 2, bad: 0 }).task);
    const page = await (await newProfile()).newPage();
    const faults = pageFaults(page);
    await page.goto(`${url}/join`);
    expect(await page.evaluate('crossOriginIsolated')).toBe(true);
    expect(faults).toEqual([]);
  });
});
