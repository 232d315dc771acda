import type { Page } from 'playwright-core';
import { findChromium } from '../../simulations/support/chromium.js';
import { isThere } from './needs.js';

export { launchChromium } from '../../simulations/support/chromium.js';

/** For `describe.runIf`. */
export const hasChromium = isThere('Chromium', findChromium() !== undefined);

/** Collects a page's uncaught errors and console errors, which include breaches of its content security policy. */
export function pageFaults(page: Page) {
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  return faults;
}
