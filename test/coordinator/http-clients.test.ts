import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { startGateway } from 'steelyard/server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { addressOf } from '../../server/http/peers.js';
import { startCli, startProcess } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { freePort, hasRedis, startRedis } from '../support/redis.js';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, eventually, OPERATOR, sites } from './harness.js';

const has = (command: string, flag: string) => isThere(command, spawnSync(command, [flag]).status === 0);
const [hasCurl, hasJava, hasNginx] = [has('curl', '-V'), has('javac', '-version'), has('nginx', '-v')];

/** The body and the status of the response. */
async function curl(...args: string[]) {
  const common = ['-s', '--noproxy', '*', '-w', ' %{http_code}', '-H', `Authorization: Bearer ${OPERATOR}`];
  return (await startProcess('curl', [...common, ...args]).exited).stdout;
}

async function java(requests: string[][]) {
  const { stdout } = await startProcess('java', ['test/coordinator/Request.java', OPERATOR, ...requests.flat()]).exited;
  return stdout.trim().split('\n');
}

const curlHttp2 = (requests: string[][]) =>
  Promise.all(requests.map(([url, body]) => curl('--http2', url, ...(body ? ['-d', body] : []))));

describe.runIf(hasCurl && hasJava && hasRedis)('an offer of h2c is answered in HTTP/1.1', () => {
  test.each(Object.entries({ curlHttp2, java }))('from %s', async (_name, send) => {
    const { url: redis } = await startRedis();
    const run = await coordinate({}, { redis });
    const gateway = await startGateway({ redis, port: 0 });
    onTestFinished(() => gateway.close());
    await eventually(async () => expect(await dial(gateway.url, 'a').verdict).toBe('admitted'));
    const responses = await send([
      [`${run.url}/healthz`, ''],
      [`${run.url}/api/revoke`, '{"id":"a"}'],
      [`${gateway.url}/healthz`, ''],
      [`${gateway.url}/healthz`, '{}'],
    ]);
    expect(responses).toEqual([
      '{"status":"ok"} 200',
      '{"revoked":"a"} 200',
      '{"status":"ok"} 200',
      '404 Not Found 404',
    ]);
  });
});

test
  .runIf(hasCurl)
  .each([[[]], [['-H', 'Transfer-Encoding: chunked']], [['-H', 'Transfer-Encoding: chunked', '--http2']]])(
  'a body is read, or refused with the reason, with curl %j',
  async (flags: string[]) => {
    const run = await coordinate();
    await dial(run.url, 'a').verdict;
    const post = (body: string) => curl(...flags, '-d', body, `${run.url}/api/revoke`);
    expect(await post('{"id":"a"}'.padEnd(4096))).toBe('{"revoked":"a"} 200');
    expect(await post('{"id"')).toMatch(/not JSON.* 400$/);
    for (const bytes of [4097, 120_000]) expect(await post('x'.repeat(bytes))).toMatch(/limit of 4096 bytes."} 413$/);
  },
);

test('the address is the entry of the outermost trusted proxy, without its port', () => {
  const entry = fc.tuple(fc.oneof(fc.ipV4(), fc.ipV6()), fc.option(fc.nat(65535))).map(([ip, port]) => ({
    ip,
    text: port === null ? ip : `${ip.includes(':') ? `[${ip}]` : ip}:${port}`,
  }));
  const property = fc.property(fc.array(fc.string()), fc.array(entry, { minLength: 1 }), (forged, trusted) => {
    const headers = { 'x-forwarded-for': [...forged, ...trusted.map(({ text }) => text)].join(', ') };
    const request = { headers, socket: { remoteAddress: 'peer' } } as unknown as IncomingMessage;
    const addresses = [trusted.length, true, false].map((trustProxy) =>
      addressOf(request, { origins: [], trustProxy }),
    );
    expect(addresses).toEqual([trusted[0].ip, trusted.at(-1)?.ip, 'peer']);
  });
  fc.assert(property, { seed: 1 });
});

test.runIf(hasNginx).each([
  [['--proxy-hops', '2'], '127.0.0.1'],
  [['--trust-proxy'], '127.0.0.2'],
])('behind two nginx that add ports, %j sees %s', async (flags, address) => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'task.json'), JSON.stringify(sites.task));
  const server = startCli(['serve', ...flags, 'task.json', '--port', '0', '--log', '-'], { cwd });
  const [, url] = await server.printed(/Listening on (\S+)\n/);
  const [outer, inner] = [await freePort(), await freePort()];
  const proxy = (port: number, to: string) => `server { listen 127.0.0.1:${port}; location / {
    proxy_pass ${to}; proxy_bind 127.0.0.2; proxy_http_version 1.1;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
    proxy_set_header X-Forwarded-For "$http_x_forwarded_for, $remote_addr:$remote_port"; } }`;
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${cwd}/${kind};`);
  writeFileSync(
    join(cwd, 'nginx.conf'),
    `daemon off; master_process off; pid ${cwd}/pid; error_log stderr; events {}
     http { access_log off; ${paths.join(' ')} ${proxy(outer, `http://127.0.0.1:${inner}`)} ${proxy(inner, url)} }`,
  );
  startProcess('nginx', ['-e', 'stderr', '-c', join(cwd, 'nginx.conf')]);
  const refused = () => dial(`http://127.0.0.1:${outer}`, 'a', { token: 'wrong' }).verdict;
  await eventually(async () => expect(await refused()).toMatchObject({ code: 'token' }));
  expect((await server.printed(/"address":"(.*?)"/))[1]).toBe(address);
});
