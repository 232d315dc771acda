import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import type { Browser } from 'playwright-core';
import { serve } from 'steelyard/server';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { launchChromium } from '../support/chromium.js';
import { scratchFolder } from '../support/scratch.js';

export const TOKEN = 'a-token-for-tests';

/** One browser for a suite. The result opens a profile with empty storage for a test. */
export function browserProfiles() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser.close());
  return async (options = {}) => {
    const profile = await browser.newContext(options);
    profile.setDefaultTimeout(120_000);
    onTestFinished(() => profile.close());
    return profile;
  };
}

export async function startCoordinator(task, options = {}) {
  const coordinator = await serve(task, { out: scratchFolder(), port: 0, token: TOKEN, stay: true, ...options });
  onTestFinished(() => coordinator.close());
  return coordinator;
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Serves texts by their paths, as they are at the time of each request. */
export function startSite(files: Record<string, string>, headers: Record<string, string> = {}) {
  return listen(
    createServer(({ url }, response) => {
      response.writeHead(url in files ? 200 : 404, {
        ...headers,
        'Content-Type': url.endsWith('.js') ? 'text/javascript' : 'text/html',
      });
      response.end(files[url]);
    }),
  );
}

/** A reverse proxy that shows `target` under a path prefix, and nothing elsewhere. */
export async function startProxy(target: string, prefix: string) {
  const { hostname: host, port } = new URL(target);
  const server = createServer(({ url, headers }, response) => {
    if (!url.startsWith(`${prefix}/`)) return response.writeHead(404).end();
    request({ host, port, headers, path: url.slice(prefix.length) }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    }).end();
  });
  server.on('upgrade', ({ url, headers }, outer) => {
    if (!url.startsWith(`${prefix}/`)) return outer.destroy();
    const inner = connect(Number(port), host);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    inner.write(`GET ${url.slice(prefix.length)} HTTP/1.1\r\n${lines.join('')}\r\n`);
    outer
      .on('error', () => inner.destroy())
      .pipe(inner.on('error', () => outer.destroy()))
      .pipe(outer);
  });
  return `${await listen(server)}${prefix}`;
}
