import type { Server as HttpServer, IncomingMessage } from 'node:http';
import { Server, type Socket } from 'socket.io';
import type { Hub } from '../coordinator/hub.js';
import { addressOf, isAllowedOrigin, type PeerRules } from '../http/peers.js';
import { SocketLink } from './link.js';

/** Generous, since a ping queues behind a large message and a device may compute for long. */
const PING_INTERVAL_MS = 20_000;
const PING_TIMEOUT_MS = 120_000;
/** What a connection may use before it has been admitted. */
const HANDSHAKE_MS = 10_000;
const HANDSHAKE_BYTES = 16 * 1024;
/** For last words to leave before the connections are cut. */
const CLOSING_MS = 1000;

export interface Sockets {
  close(): Promise<void>;
}

/** Cuts off a connection that sends much before it is admitted. Returns what lifts the limit. */
function limitStranger({ socket }: IncomingMessage): () => void {
  let bytes = 0;
  const count = (chunk: Buffer): void => {
    bytes += chunk.length;
    if (bytes > HANDSHAKE_BYTES) socket.destroy();
  };
  socket.on('data', count);
  return () => socket.off('data', count);
}

/** Holds the clients' sockets, and hands the hub only checked messages from admitted clients. */
export function openSockets(server: HttpServer, hub: Hub, rules: PeerRules): Sockets {
  const io = new Server(server, {
    transports: ['websocket'],
    serveClient: false,
    maxHttpBufferSize: hub.maxMessageBytes,
    pingInterval: PING_INTERVAL_MS,
    pingTimeout: PING_TIMEOUT_MS,
    connectTimeout: HANDSHAKE_MS,
  });
  const strangers = new WeakMap<IncomingMessage, () => void>();
  const connections = new Set<Socket['conn']>();
  io.engine.on('connection', (conn: Socket['conn']) => {
    strangers.set(conn.request, limitStranger(conn.request));
    connections.add(conn.once('close', () => connections.delete(conn)));
  });

  io.use(async (socket, next) => {
    const { request, handshake } = socket;
    const address = addressOf(request, rules);
    const message = "This page's origin is not allowed. The operator can add it with --allow-origin.";
    const admission = isAllowedOrigin(request, rules)
      ? await hub.admit(handshake.auth, address)
      : { refusal: { code: 'origin', message, retry: false } };
    if ('refusal' in admission) {
      const { refusal } = admission;
      hub.turnedAway(refusal, address, 'id' in admission ? admission.id : undefined);
      return next(Object.assign(new Error(refusal.message), { data: refusal }));
    }
    strangers.get(request)?.();
    socket.data = admission;
    next();
  });
  io.on('connection', (socket) => hub.connected(new SocketLink(socket, hub, socket.data.id, socket.data.protocol)));

  return {
    async close() {
      // Closing the transport, unlike a disconnect, tells clients to come back.
      const closed = [...connections].map((conn) => new Promise((resolve) => conn.once('close', resolve).close()));
      await Promise.race([Promise.all(closed), new Promise((resolve) => setTimeout(resolve, CLOSING_MS).unref())]);
      io.engine.close();
    },
  };
}
