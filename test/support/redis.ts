import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { isThere } from './needs.js';

/** For `describe.runIf`. */
export const hasRedis = isThere('redis-server', spawnSync('redis-server', ['--version']).status === 0);

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A Redis on loopback that keeps nothing on disk, and ends with the test. */
export async function startRedis(...flags: string[]) {
  const port = await freePort();
  let server: ChildProcess;
  const start = () =>
    new Promise<void>((resolve, reject) => {
      server = spawn('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...flags]);
      server.stdout?.on('data', (text) => /Ready to accept/.test(String(text)) && resolve());
      server.on('exit', () => reject(new Error('redis-server did not start.')));
    });
  const kill = async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
  };
  await start();
  onTestFinished(kill);
  return { url: `redis://127.0.0.1:${port}`, kill, restart: () => kill().then(start) };
}
