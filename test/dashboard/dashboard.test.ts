import { readFileSync } from 'node:fs';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { coordinate, dial, eventually, OPERATOR } from '../coordinator/harness.js';
import { hasChromium, launchChromium, pageFaults } from '../support/chromium.js';

const MARKUP = '<img src=x onerror=alert(1)>';

describe.runIf(hasChromium)('the dashboard', () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser.close());

  async function open(url: string) {
    const page = await browser.newPage();
    page.setDefaultTimeout(120_000);
    onTestFinished(() => page.close());
    const response = await page.goto(url);
    return { page, policy: response?.headers()['content-security-policy'] };
  }

  async function signIn(page: Page, token = OPERATOR) {
    await page.getByLabel('Operator token').fill(token);
    await page.getByRole('button', { name: 'Open' }).click();
  }

  test('needs the operator token, and keeps it through a reload', async () => {
    const { url, token } = await coordinate({}, { minClients: 4 });
    const { page, policy } = await open(url);
    expect(policy).toMatch(/^default-src 'none'/);
    expect(policy).not.toMatch(/'unsafe-(inline|eval)'/);
    await signIn(page, token);
    await page.getByText('That is not the operator token.').waitFor();
    expect(await page.locator('#run').isVisible()).toBe(false);
    await signIn(page);
    await page.getByText(/0 of 4 clients/).waitFor();
    await page.reload();
    await page.getByText(/0 of 4 clients/).waitFor();
  });

  test("shows a run with clients' text as text, asks nobody else, and its controls work", async () => {
    const coordinator = await coordinate({ rounds: 1e6 }, { minClients: 3 });
    const { url } = coordinator;
    const held = dial(url, 'steady').ready();
    dial(url, MARKUP).auto();
    const decliner = dial(url, 'battery');
    decliner.auto(({ round }) => decliner.send({ type: 'decline', round, reason: '<b>low battery</b>' }));
    await dial(url, '<script>stranger</script>', { token: 'wrong' }).verdict;
    for (let round = 0; round < 5; round++) held.answer(await held.work());

    const { page } = await open(url);
    const faults = pageFaults(page);
    const requested: string[] = [];
    page.on('request', (request) => requested.push(request.url()));
    await page.reload();
    await signIn(page);
    await page.getByText('Round 5 of 1,000,000').waitFor();
    await page.getByText('waiting for steady').waitFor();
    for (const text of [MARKUP, 'declined: <b>low battery</b>'])
      await page.locator('#clients').getByText(text).waitFor();
    await page.locator('#refusals').getByText('<script>stranger</script>').waitFor();
    await page.locator('#weights .u-legend').getByText(MARKUP).waitFor();
    expect(await page.locator('main :is(img, b, script)').count()).toBe(0);
    expect(await page.locator('.card:has(canvas):visible h2').allTextContents()).toEqual(
      expect.arrayContaining(['Client weights', 'Accuracy', 'Loss', 'Bytes a round', 'Round time']),
    );

    await page.getByRole('button', { name: 'Pause' }).click();
    await eventually(() => expect(coordinator.status().paused).toBe(true));
    held.answer(await held.work());
    await page.locator('#phase').getByText('paused').waitFor();

    const weights = page.waitForEvent('download', (download) => download.suggestedFilename() === 'weights.bin');
    await page.getByRole('button', { name: 'Download model' }).click();
    const served = await (await coordinator.request('/api/model/weights.bin')).arrayBuffer();
    expect(readFileSync(await (await weights).path())).toEqual(Buffer.from(served));

    page.once('dialog', (dialog) => dialog.accept());
    await page.getByRole('row', { name: MARKUP }).getByRole('button', { name: 'Revoke' }).click();
    await page.getByText('1 revoked').waitFor();
    expect(await coordinator.client(MARKUP)).toMatchObject({ state: 'revoked' });
    await page.getByRole('button', { name: 'Resume' }).click();
    expect((await held.work()).round).toBe(7);

    expect(faults).toEqual([]);
    expect(requested.filter((address) => !address.replace(/^blob:/, '').startsWith(url))).toEqual([]);
    await coordinator.close();
    await page.getByText('The coordinator does not answer').waitFor();
  });

  test('shows many clients as a spread, and follows the one that is picked', async () => {
    const { url, finished } = await coordinate({}, { minClients: 30, stay: true });
    for (let i = 10; i < 40; i++) dial(url, `device-${i}`).auto();
    await finished;
    const { page } = await open(url);
    await signIn(page);
    await page.getByText('The shaded bands cover all 30 clients').waitFor();
    await page.getByRole('button', { name: 'Next' }).click();
    await page.getByText('26 to 30 of 30').waitFor();
    await page.getByLabel('Find an id').fill('ce-17');
    await page.getByText('1 to 1 of 1').waitFor();
    await page.getByLabel('device-17').check();
    await page.locator('#weights .u-legend').getByText('device-17').waitFor();
  });
});
