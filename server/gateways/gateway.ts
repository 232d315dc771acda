import { createServer, type Server } from 'node:http';
import { Hono } from 'hono';
import { type GatewayOptions, gatewaySettingsOf } from '../coordinator/options.js';
import { listen } from '../http/listen.js';
import type { App } from '../http/pages.js';
import { mountSdk } from '../http/sdk-files.js';
import { BEAT_MS } from '../redis/line.js';
import { openSockets, type Sockets } from '../sockets/sockets.js';
import { Relay } from './relay.js';

export interface GatewayHandle {
  readonly url: string;
  /** Its clients reconnect, through another gateway if there is one. */
  close(): Promise<void>;
}

/** Message limits and origins come from the coordinator, so each line gets a socket server of its own. */
interface Front {
  readonly upgrades: Server;
  readonly sockets: Sockets;
}

/**
 * Holds clients' sockets for the coordinator that uses the same Redis and channel. Resolves once it listens.
 * It keeps no state of its own, and waits for a coordinator whenever there is none.
 */
export async function startGateway(options: GatewayOptions): Promise<GatewayHandle> {
  const settings = gatewaySettingsOf(options);
  const { onNote } = options;
  const { Bus } = await import('../redis/bus.js');
  const bus = await Bus.open(settings.redis, settings.channel, 'gateway', onNote);
  const listener = await listen(settings).catch(async (error: unknown) => {
    await bus.close();
    throw error;
  });

  let front: Front | undefined;
  let closing: Promise<void> | undefined;
  let stopped = false;
  const newRelay = (): Relay =>
    new Relay(bus, {
      welcomed(hub, origins) {
        const upgrades = createServer();
        front = { upgrades, sockets: openSockets(upgrades, hub, { origins, trustProxy: settings.trustProxy }) };
        onNote?.('Connected to the coordinator.');
      },
      ended(reason) {
        closing = front?.sockets.close();
        if (front && !stopped) onNote?.(`Lost the coordinator: ${reason}. Waiting for one.`);
        front = undefined;
        if (!stopped) relay = newRelay();
      },
    });
  let relay = newRelay();
  bus.listen((envelope) => envelope.line === relay.line.name && relay.line.receive(envelope));
  relay.line.beat();
  const beats = setInterval(() => relay.line.beat(), BEAT_MS);

  const app: App = new Hono();
  app.get('/healthz', (c) => (front ? c.json({ status: 'ok' }) : c.json({ status: 'no coordinator' }, 503)));
  mountSdk(app);
  listener.answerWith(app);
  listener.server.on('upgrade', (request, socket, head) => {
    if (front) front.upgrades.emit('upgrade', request, socket, head);
    else socket.destroy();
  });

  return {
    url: listener.url,
    async close() {
      stopped = true;
      clearInterval(beats);
      relay.line.close('it was stopped');
      await closing;
      await Promise.all([listener.close(), bus.close()]);
    },
  };
}
