import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';

export interface LocalRedis {
  readonly url: string;
  kill(): Promise<void>;
  /** On the same port, with all its data lost. */
  restart(): Promise<void>;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Starts `redis-server` on loopback, keeping nothing on disk. */
export async function localRedis(...flags: string[]): Promise<LocalRedis> {
  const port = await freePort();
  let server: ChildProcess;
  const start = (): Promise<void> =>
    new Promise((resolve, reject) => {
      server = spawn('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...flags]);
      server.stdout?.on('data', (text: Buffer) => /Ready to accept/.test(String(text)) && resolve());
      server.on('error', reject).on('exit', () => reject(new Error('redis-server did not start.')));
    });
  const kill = async (): Promise<void> => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
  };
  await start();
  return { url: `redis://127.0.0.1:${port}`, kill, restart: () => kill().then(start) };
}
