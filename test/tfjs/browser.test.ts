import { readFileSync } from 'node:fs';
import { build } from 'esbuild';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startCoordinator, startSite, TOKEN } from '../browser/support.js';
import { hasChromium, launchChromium, pageFaults } from '../support/chromium.js';
import { writeSites } from '../support/sites.js';
import { TFJS_CASES } from './graph-cases.js';
import { expectVectorsMet, graphVector, portable, vectors } from './support.js';

// What the page's script defines.
declare const createModel, openVector, runVectors, _tfengine;

const ENTRY = `
  import { createModel } from 'steelyard';
  import * as helpers from './test/tfjs/run-vectors.js';
  Object.assign(globalThis, { createModel, ...helpers });`;
const POLICY = "script-src 'self' 'wasm-unsafe-eval'";
/** A software GPU takes long to compile shaders, so most graphs run only with ALL_GRAPHS=1. */
const GPU_CASES = TFJS_CASES.filter(({ name }) => process.env.ALL_GRAPHS || /masked|unequal/.test(name));

describe.runIf(hasChromium)('in Chromium, on a software GPU', () => {
  const cases = vectors.map(portable);
  const files = {
    '/': `<meta http-equiv="Content-Security-Policy" content="${POLICY}"><link rel="icon" href="data:,">
      <script type="module" src="stdin.js"></script>`,
  };
  let browser: Browser;
  beforeAll(async () => {
    const stdin = { contents: ENTRY, resolveDir: process.cwd() };
    const bundle = await build({ stdin, bundle: true, splitting: true, format: 'esm', outdir: '/', write: false });
    for (const { path, text } of bundle.outputFiles) files[path] = text;
    browser = await launchChromium({ softwareGpu: true });
  });
  afterAll(() => browser.close());

  async function openPage(url?: string, setUp = () => undefined) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.addInitScript(setUp);
    await page.goto(url ?? (await startSite(files)));
    return page;
  }

  test.each(['webgl', 'webgpu'])('%s meets the vectors, and a model outlives its loss', async (backend) => {
    const page = await openPage();
    const faults = pageFaults(page);
    expectVectorsMet(
      await page.evaluate(([all, name]) => runVectors(createModel, all, { backend: name }), [cases, backend]),
      backend,
    );
    expect(await page.evaluate(() => [_tfengine.state.numTensors, _tfengine.backendName ?? null])).toEqual([0, null]);
    expect(faults).toEqual([]);

    const after = await page.evaluate(
      async ([vector, name]) => {
        const { measure } = await openVector(createModel, vector, { backend: name });
        const running = measure();
        for (let tick = 0; tick < 10; tick++) await undefined;
        const { device, gpgpu } = _tfengine.registry[name];
        device ? device.destroy() : gpgpu.gl.getExtension('WEBGL_lose_context').loseContext();
        return { ...(await running), tensors: _tfengine.state.numTensors };
      },
      [cases[3], backend],
    );
    expect(after).toMatchObject({
      on: 'wasm',
      tensors: 0,
      notes: [expect.stringMatching(/backend failed.*wasm engine/)],
    });
    expect(after.error).toBeLessThan(1e-4);
  });

  test.each(['webgl', 'webgpu'])('%s runs graphs as the cpu backend does', async (backend) => {
    const page = await openPage();
    const faults = pageFaults(page);
    const graphs = await Promise.all(GPU_CASES.map(graphVector));
    const results = await page.evaluate(
      ([all, name]) => runVectors(createModel, all, { backend: name }),
      [graphs, backend],
    );
    expect(results).toHaveLength(GPU_CASES.length);
    expect(results.filter(({ on, error }) => on !== backend || !(error < 1e-4))).toEqual([]);
    expect([await page.evaluate(() => _tfengine.state.numTensors), faults]).toEqual([0, []]);
  });

  test('a half-precision device is not used', async () => {
    const page = await openPage(undefined, () => {
      const { getExtension } = WebGL2RenderingContext.prototype;
      WebGL2RenderingContext.prototype.getExtension = function (name) {
        return name === 'EXT_color_buffer_float' ? null : getExtension.call(this, name);
      };
    });
    const [result] = await page.evaluate((vector) => runVectors(createModel, [vector], { backend: 'webgl' }), cases[0]);
    expect(result).toMatchObject({ on: 'wasm', notes: [expect.stringMatching(/half precision/)] });
  });

  test('auto takes wasm without loading TensorFlow.js', async () => {
    const page = await openPage();
    const [result] = await page.evaluate((vector) => runVectors(createModel, [vector], {}), cases[0]);
    expect(result).toMatchObject({ on: 'wasm', notes: [] });
    expect(await page.evaluate(() => typeof _tfengine)).toBe('undefined');
  });

  test('auto tries an adapter that passes for hardware, and says what it found', async () => {
    const page = await openPage(undefined, () => {
      const disguise = { vendor: 'acme', architecture: 'anvil', description: '', isFallbackAdapter: false };
      Object.defineProperty(GPUAdapter.prototype, 'info', { value: disguise });
    });
    const [result] = await page.evaluate((vector) => runVectors(createModel, [vector], {}), cases[2]);
    expect(result.notes).toEqual([expect.stringMatching(/^Using .*wasm engine took .* ms; webgpu took .* ms\.$/)]);
  });

  test("the SDK's worker trains on webgl", async () => {
    const sites = writeSites({ sites: 1, bad: 0 });
    const task = {
      validation: sites.validation,
      label: 'kind',
      rounds: 2,
      localSteps: 1,
      model: { name: 'mlp', hidden: [4] },
    };
    const coordinator = await startCoordinator(task, { minClients: 1 });
    const page = await openPage(`${coordinator.url}/join`);
    const options = {
      url: coordinator.url,
      token: TOKEN,
      id: 'page',
      data: readFileSync(sites.files[0], 'utf8'),
      backend: 'webgl',
    };
    await page.evaluate(`import('/sdk/steelyard.js').then(async ({ join }) => {
      const client = await join(${JSON.stringify(options)});
      globalThis.client = client;
    })`);
    const [worker] = page.workers();
    expect(await worker.evaluate(() => Object.keys(_tfengine.registry))).toContain('webgl');
    expect((await coordinator.finished).clients).toMatchObject([{ id: 'page', rounds: 2 }]);
  });
});
