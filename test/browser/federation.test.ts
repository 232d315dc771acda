import { readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import type { Page } from 'playwright-core';
import { join } from 'steelyard/client';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { ownComponents } from '../client/own-components.js';
import { hasChromium, pageFaults } from '../support/chromium.js';
import { savedWeights } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';
import { browserProfiles, startCoordinator, startSite, TOKEN } from './support.js';

const sites = writeSites({ sites: 4, bad: 1 });
const text = (site: number) => readFileSync(sites.files[site], 'utf8');

/** An application on its own origin, under a policy with no `unsafe-eval`. */
async function application(task, options, policy = 'blob:') {
  const files = {};
  const site = await startSite(files);
  const coordinator = await startCoordinator(task, { origins: [site], ...options });
  const { url } = coordinator;
  const sources = `script-src 'self' 'wasm-unsafe-eval' ${url}; worker-src ${policy} ${url}`;
  files['/'] = `<!doctype html><link rel="icon" href="data:,">
    <meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; ${sources}; connect-src ${url.replace('http', 'ws')}">
    <script type="module" src="app.js"></script>`;
  files['/app.js'] = `import { join } from '${url}/sdk/steelyard.js';
    addEventListener('securitypolicyviolation', (event) => console.error(event.violatedDirective, event.blockedURI));
    window.start = async (options) => {
      window.client = await join({ url: '${url}', on: window.listeners, ...options });
      return client.id;
    };`;
  return { site, coordinator, files };
}

const start = (page: Page, options) => page.evaluate((given) => window.start(given), options);
const finish = (page: Page) => page.evaluate(() => window.client.finished);

describe.runIf(hasChromium)('in Chromium', () => {
  const newProfile = browserProfiles();

  test('the worker reads Excel, Parquet and gzip with several members under the policy', async () => {
    const parts = ['x,town,label\n1,Ulm,a\n2,Ulm,b\n', '3,New York,a\n4,New York,b\n'];
    const validation = `${scratchFolder()}/validation.csv`;
    writeFileSync(validation, parts.join(''));
    const fixture = (name) => readFileSync(new URL(`../data/fixtures/${name}`, import.meta.url));
    const files = [fixture('pandas.xlsx'), fixture('zstd.parquet'), Buffer.concat(parts.map((part) => gzipSync(part)))];
    const { site, coordinator } = await application({ label: 'label', validation, rounds: 1 }, { minClients: 3 });
    const page = await (await newProfile()).newPage();
    const faults = pageFaults(page);
    await page.goto(site);
    for (const [id, file] of files.entries()) {
      const options = { id: `site-${id}`, token: TOKEN, bytes: [...file] };
      await page.evaluate(
        ({ bytes, ...rest }) => window.start({ ...rest, data: new Blob([Uint8Array.from(bytes)]) }),
        options,
      );
    }
    expect((await coordinator.finished).clients.map(({ rows }) => rows)).toEqual([4, 4, 4]);
    expect(faults).toEqual([]);
  });

  test('pages and Node clients make the simulated model, though a page reloads mid-round', async () => {
    // Adam carries state between rounds, so the models agree only if IndexedDB brings it through the reload.
    const task = { ...sites.task, rounds: 40, optimizer: { name: 'adam', lr: 0.005 } };
    const out = scratchFolder();
    const { site, coordinator } = await application(task, { minClients: 4, out });
    const profile = await newProfile();
    const [wrong, honest] = [await profile.newPage(), await profile.newPage()];
    const faults = [wrong, honest].map(pageFaults);
    for (const page of [wrong, honest]) await page.goto(site);
    expect(await honest.evaluate(() => crossOriginIsolated)).toBe(false);

    const reloaded = honest.waitForEvent('load', { timeout: 0 });
    await honest.evaluate(() => {
      window.listeners = {
        progress({ round }) {
          if (round < 5) return;
          WebSocket.prototype.send = () => {};
          location.reload();
        },
      };
    });
    await start(wrong, { id: 'site-00', token: TOKEN, data: text(0), worker: false });
    await start(honest, { id: 'site-01', token: TOKEN, data: text(1) });
    expect([wrong, honest].map((page) => page.workers().length)).toEqual([0, 1]);
    const devices = [2, 3].map((n) =>
      join({ url: coordinator.url, token: TOKEN, data: { path: sites.files[n] }, state: false }),
    );
    await reloaded;
    await expect.poll(() => coordinator.status().awaited, { timeout: 60_000 }).toEqual(['site-01']);
    await start(honest, { id: 'site-01', data: text(1) });

    const { clients } = await coordinator.finished;
    await Promise.all(devices.map(async (device) => (await device).finished));
    expect(clients.map(({ id, rounds }) => [id, rounds]).sort()).toEqual(sites.ids.map((id) => [id, 40]));
    expect((await finish(wrong)).weight).toBeLessThan(0.01);
    expect((await finish(honest)).weight).toBeGreaterThan(0.15);
    expect(faults).toEqual([[], []]);

    const simulated = scratchFolder();
    await simulate(task, { out: simulated, workers: 1 });
    const expected = savedWeights(simulated);
    expect(Math.max(...savedWeights(out).map((w, i) => Math.abs(w - expected[i])))).toBeLessThan(1e-4);

    const rows = readFileSync(sites.test, 'utf8');
    const predictions = await honest.evaluate((csv) => window.client.predict(new File([csv], 'test.csv')), rows);
    const right = predictions.filter(({ prediction }, row) => rows.split('\n')[row + 1].endsWith(prediction));
    expect(right.length / 600).toBeGreaterThan(0.85);
  });

  test('modules bring own components to the hosted SDK, on either thread', async () => {
    const own = await ownComponents();
    const data = readFileSync(own.file, 'utf8');
    for (const worker of [true, false]) {
      const { site, files } = await application(own.task, { minClients: 1 });
      files['/own.js'] = own.source;
      const page = await (await newProfile()).newPage();
      const faults = pageFaults(page);
      await page.goto(site);
      await expect(start(page, { token: TOKEN, data, worker })).rejects.toThrow(/objective "own-square".*"modules"/);
      await start(page, { token: TOKEN, data, worker, modules: ['./own.js'] });
      expect(await finish(page)).toEqual({ completed: true, rounds: 3, weight: 1 });
      expect(faults).toEqual([]);
    }
  });

  test('two tabs are one client: the later takes over, and the earlier is told', async () => {
    const { site, coordinator } = await application(sites.task, { minClients: 2 });
    const profile = await newProfile();
    const tabs = [await profile.newPage(), await profile.newPage()];
    for (const tab of tabs) await tab.goto(site);
    const endings = tabs.map((tab) =>
      tab.evaluate(
        (options) =>
          window
            .start(options)
            .then(() => window.client.finished)
            .catch((error) => error.code),
        { token: TOKEN, data: text(1) },
      ),
    );
    expect(await Promise.race(endings)).toBe('replaced');

    const third = await profile.newPage();
    await third.goto(site);
    expect(await start(third, { data: text(1) })).toMatch(/^device-/);
    expect(await Promise.all(endings)).toEqual(['replaced', 'replaced']);
    expect(coordinator.status().clients.enrolled).toBe(1);
  });

  test('a page that may not start a worker, or whose origin is not listed, is told so', async () => {
    const page = await (await newProfile()).newPage();
    await page.goto((await application(sites.task, {}, "'self'")).site);
    await expect(start(page, { token: TOKEN, data: text(1) })).rejects.toThrow(/worker-src.*worker: false/);
    await page.goto((await application(sites.task, { origins: [] })).site);
    await expect(start(page, { token: TOKEN, data: text(1) })).rejects.toThrow(/origin/i);
  });
});
