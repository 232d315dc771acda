import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'steelyard/client';
import { type ServeOptions, serve } from 'steelyard/server';
import { expect, onTestFinished, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const sites = writeSites({ sites: 1, bad: 0 });
const client = { data: { path: sites.files[0] }, state: false, worker: false } as const;

async function coordinate(options: ServeOptions = {}) {
  const task = { ...sites.task, model: 'linear', rounds: 1 };
  const coordinator = await serve(task, { out: scratchFolder(), port: 0, minClients: 1, ...options });
  onTestFinished(() => coordinator.close());
  return coordinator;
}

test('a wrong path, or https to a plain port, is refused with the right address', async () => {
  const { url } = await coordinate();
  for (const path of ['/join', '/api/status']) {
    await expect(join({ ...client, url: url + path })).rejects.toThrow(new RegExp(`the path .* Use ${url}$`));
  }
  const secure = `${url.replace('http', 'https')}/join`;
  await expect(join({ ...client, url: secure })).rejects.toThrow(new RegExp(`plain HTTP. Use ${url}$`));
});

test.runIf(isThere('openssl', spawnSync('openssl', ['version']).status === 0))('so is http to a TLS port', async () => {
  const cwd = scratchFolder();
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test';
  execFileSync('openssl', request.split(' '), { cwd, stdio: 'ignore' });
  const { url } = await coordinate({ tls: { cert: `${cwd}/cert`, key: `${cwd}/key` } });
  await expect(join({ ...client, url: url.replace('https', 'http') })).rejects.toThrow(`TLS. Use ${url}`);
});

test('the command takes an invitation link', async () => {
  const { url, token } = await coordinate();
  const args = ['join', `${url}/join#token=${token}`, '--data', sites.files[0]];
  expect((await runCli(args, { cwd: scratchFolder() })).stdout).toMatch(/finished after 1 rounds/);
});

test.each([
  [404, /no coordinator is at this path.*prefix/],
  [502, /502/],
])('a web server that answers %i is tried again', async (status, message) => {
  const server = createServer((_request, response) => response.writeHead(status).end()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/prefix`;
  const stop = new AbortController();
  const on = { status: ({ detail = '' }) => message.test(detail) && stop.abort(new Error('told')) };
  await expect(join({ ...client, url, on, signal: stop.signal })).rejects.toThrow('told');
});
