/** Records what this release stores and says under test/released, for later releases to open. Run after a build. */
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { join } from 'steelyard/client';
import { predict, serve } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { Random } from '../shared/math/random.js';

const TOKEN = 'recorded-token';
const folder = `test/released/${JSON.parse(readFileSync('package.json', 'utf8')).version}`;
if (existsSync(folder)) throw new Error(`${folder} exists, and a record is never rewritten.`);
mkdirSync(`${folder}/sites`, { recursive: true });
// Paths in a stored task stay relative.
process.chdir(folder);

for (const file of ['validation.csv', 'sites/a.csv', 'sites/b.csv']) {
  const random = new Random(file);
  const row = (i: number): string =>
    `${(random.normal() + (i % 2)).toFixed(2)},${['red', 'blue'][random.below(2)]},${['no', 'yes'][i % 2]}`;
  writeFileSync(file, `size,colour,class\n${Array.from({ length: 24 }, (_, i) => row(i)).join('\n')}\n`);
}
const task = {
  validation: 'validation.csv',
  label: 'class',
  model: 'linear',
  objective: 'ap',
  // The bias of a ranking has a gradient of rounding noise, which differs between runtimes and a small eps would amplify.
  optimizer: { name: 'adam', eps: 0.01 },
  batchSize: 8,
  rounds: 6,
};
const save = (name: string, value: unknown): void => writeFileSync(name, `${JSON.stringify(value, null, 1)}\n`);
save('task.json', task);
await simulate({ ...task, simulation: { clients: 'sites' } }, { out: 'finished' });
save('predictions.json', (await predict('finished', 'validation.csv')).rows);
rmSync('finished/report.html');

// A run that stops halfway, with its devices.
const halfway = await serve(
  { ...task, rounds: 3 },
  { out: 'halfway', port: 0, token: TOKEN, operatorToken: 'recorded-operator' },
);
for (const id of ['a', 'b'])
  await join({
    url: halfway.url,
    token: TOKEN,
    data: { path: `sites/${id}.csv` },
    state: `device-${id}`,
    worker: false,
  });
await halfway.finished;
for (const name of ['coordinator.log', 'run.lock', 'report.html', 'history.csv', 'summary.json', 'task.json', 'model'])
  rmSync(`halfway/${name}`, { recursive: true, force: true });

// One client's whole conversation, heard by a relay between the two.
const exchange: { auth?: unknown; messages: [from: string, base64: string][] } = { messages: [] };
const coordinator = await serve(
  { ...task, rounds: 2, compression: '8-bit' },
  { out: 'exchange', port: 0, token: TOKEN, minClients: 1 },
);
const http = createServer().listen(0, '127.0.0.1');
const relay = new Server(http);
relay.on('connection', (near) => {
  exchange.auth = near.handshake.auth;
  const far = io(coordinator.url, { transports: ['websocket'], auth: near.handshake.auth, reconnection: false });
  const pass =
    (from: string, to: { emit(event: string, bytes: Buffer): unknown }) =>
    (bytes: Buffer): void => {
      exchange.messages.push([from, Buffer.from(bytes).toString('base64')]);
      to.emit('message', bytes);
    };
  far.on('message', pass('coordinator', near));
  near.on('message', pass('client', far)).on('disconnect', () => far.disconnect());
});
await new Promise((resolve) => http.once('listening', resolve));
await join({
  url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`,
  token: TOKEN,
  data: { path: 'sites/a.csv' },
  state: false,
  worker: false,
});
await coordinator.finished;
await relay.close();
rmSync('exchange', { recursive: true });
save('exchange.json', exchange);
