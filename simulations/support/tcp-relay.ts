import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';

export interface TcpRelay {
  readonly url: string;
  /** In both directions, so far. */
  readonly bytes: number;
  close(): void;
}

/** Hands each connection to the next of these servers on loopback, as a load balancer does. */
export async function tcpRelay(urls: readonly string[]): Promise<TcpRelay> {
  let turn = 0;
  const server = createServer((client) => {
    const upstream = connect(Number(new URL(urls[turn++ % urls.length]).port), '127.0.0.1');
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
      from.on('data', ({ length }: Buffer) => {
        relay.bytes += length;
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    bytes: 0,
    close: () => void server.close(),
  };
  return relay;
}
