import type { HttpBindings } from '@hono/node-server';
import type { Hono } from 'hono';
import { mountSdk, sendAsset } from './sdk-files.js';

export type App = Hono<{ Bindings: HttpBindings }>;

/**
 * Everything that opens without a token: `/`, `/join` and `/sdk/*`. These routes hold nothing of the run.
 * A response that sets no Content-Security-Policy of its own gets one that allows nothing.
 */
export function mountPages(app: App): void {
  app.get('/', (c) => sendAsset(c, 'dashboard.html'));
  mountSdk(app);
}
