import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface TcpRelay {
  readonly url: string;
  /** In both directions, so far. */
  readonly bytes: number;
  /** Breaks every open connection. */
  cut(): void;
  close(): void;
}

/** Hands each connection to the next of these servers on loopback, as a load balancer does. */
export async function tcpRelay(urls: readonly string[]): Promise<TcpRelay> {
  let turn = 0;
  const open = new Set<Socket>();
  const server = createServer((client) => {
    open.add(client.once('close', () => open.delete(client)));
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
    cut(): void {
      for (const client of open) client.destroy();
    },
    close: () => void server.close(),
  };
  return relay;
}
