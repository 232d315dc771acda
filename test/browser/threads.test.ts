import { readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { modelToOnnx } from '../../server/run/onnx-export/graph-to-onnx.js';
import { createNetwork } from '../../shared/engines/select.js';
import { GraphBuilder } from '../engine/graphs.js';
import { asJson, hashResults, threadedModel } from '../engine/threaded-model.js';
import { hasChromium, pageFaults } from '../support/chromium.js';
import { writeSites } from '../support/sites.js';
import { browserProfiles, startCoordinator, startSite, TOKEN } from './support.js';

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

  test('the join page is isolated, and the hosted SDK trains there on threads', async () => {
    const sites = writeSites({ sites: 1, bad: 0 });
    const g = new GraphBuilder();
    const model = `${sites.folder}/model.onnx`;
    writeFileSync(model, await modelToOnnx(g.definition([6], (x) => g.smooth('gelu', g.dense(x, 2000)))));
    const { url } = await startCoordinator({ ...sites.task, model, rounds: 3 }, { minClients: 1 });
    const page = await (await newProfile()).newPage();
    const faults = pageFaults(page);
    await page.goto(`${url}/join`);
    expect(await page.evaluate('crossOriginIsolated')).toBe(true);
    const requested = [];
    page.context().on('request', (request) => requested.push(request.url()));
    const options = JSON.stringify({
      url,
      token: TOKEN,
      id: 'a',
      data: readFileSync(sites.files[0], 'utf8'),
      threads: 2,
    });
    const result = await page.evaluate(`import('/sdk/steelyard.js').then(async ({ join }) => {
      const notes = [];
      const client = await join({ ...${options}, engine: 'wasm', on: { note: (note) => notes.push(note) } });
      return { rounds: (await client.finished).rounds, notes };
    })`);
    expect(result).toEqual({ rounds: 3, notes: [] });
    expect(requested).toContain(`${url}/sdk/kernel-worker.js`);
    expect(faults).toEqual([]);
  });
});
