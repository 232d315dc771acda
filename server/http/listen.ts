import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer, IncomingMessage, type Server, type ServerOptions } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { type AddressInfo, isIPv6, type Socket } from 'node:net';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import type { Hono } from 'hono';
import * as z from 'zod';
import { codeOf, messageOf, SteelyardError } from '../../shared/errors.js';
import { readBytes } from '../../shared/files.js';
import { printable } from '../../shared/text.js';

export const DEFAULT_MAX_CLIENTS = 10_000;
const MAX_PEM_BYTES = 2 ** 20;
const REQUEST_TIMEOUT_MS = 15_000;
const BACKLOG = 4096;

const LISTEN_ERRORS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use. Choose another --port',
  EACCES: 'permission is denied. Choose a --port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address. Check --host',
};

/** The options that a coordinator and a gateway have in common. */
export const serverOptions = {
  host: z.string().min(1).default('127.0.0.1'),
  /** 0 takes a free one. */
  port: z.number().int().min(0).max(65535).default(8080),
  /** Paths of PEM files. */
  tls: z.strictObject({ cert: z.string(), key: z.string() }).optional(),
  /** The number of proxies in front, each of which adds to `X-Forwarded-For`. `true` is one. */
  trustProxy: z
    .union([z.boolean(), z.number().int().min(0)], { error: 'must be true, false or a number of proxies.' })
    .default(false),
  /** Twice `maxClients` and 100 more, unless given. */
  maxConnections: z.number().int().min(1).optional(),
  /** Names one run among those that share a Redis. */
  channel: z
    .string()
    .regex(/^[\w-]{1,64}$/, { error: 'must be letters, digits, - and _.' })
    .default('main'),
};

type ListenerSettings = z.output<z.ZodObject<typeof serverOptions>> & { readonly maxClients?: number };

export type App = Hono<{ Bindings: HttpBindings }>;

export interface HttpListener {
  readonly server: Server;
  readonly url: string;
  mount(app: App): void;
  close(): Promise<void>;
}

/**
 * Node hands every offer of an upgrade to the WebSocket server, which drops those of other protocols, such as h2c.
 * This request hides those offers, so they are answered in HTTP/1.1. Node 20 has no `shouldUpgradeCallback` for that.
 */
class WebSocketOnlyRequest extends IncomingMessage {
  declare private offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket');
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

async function createHttpServer({ tls }: ListenerSettings): Promise<Server> {
  const options: ServerOptions = {
    IncomingMessage: WebSocketOnlyRequest as typeof IncomingMessage,
    headersTimeout: REQUEST_TIMEOUT_MS,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionsCheckingInterval: 5000,
  };
  if (tls === undefined) return createServer(options);
  const cert = Buffer.from(await readBytes(createReadStream, tls.cert, MAX_PEM_BYTES));
  const key = Buffer.from(await readBytes(createReadStream, tls.key, MAX_PEM_BYTES));
  try {
    if (cert.length === 0 || key.length === 0) throw new Error('a file is empty');
    return createTlsServer({ ...options, cert, key, handshakeTimeout: REQUEST_TIMEOUT_MS });
  } catch (error) {
    throw new SteelyardError(`The TLS certificate and key are not a matching pair of PEM files: ${messageOf(error)}.`);
  }
}

export async function listen(settings: ListenerSettings): Promise<HttpListener> {
  const { host, port, tls, maxClients = DEFAULT_MAX_CLIENTS, maxConnections = 2 * maxClients + 100 } = settings;
  const server = await createHttpServer(settings);
  server.maxConnections = maxConnections;
  // Node's own closeAllConnections leaves upgraded ones open.
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    const cause = LISTEN_ERRORS[codeOf(error) ?? ''] ?? messageOf(error);
    throw new SteelyardError(printable(`Cannot listen on ${host}:${port}: ${cause}.`), { cause: error });
  }
  // Running out of file descriptors loses one connection, and must not end the run.
  server.on('error', () => {});
  const bound = server.address() as AddressInfo;
  const name = ['0.0.0.0', '::'].includes(bound.address) ? 'localhost' : isIPv6(host) ? `[${host}]` : host;
  return {
    server,
    url: `${tls ? 'https' : 'http'}://${name}:${bound.port}`,
    mount: (app) => server.on('request', getRequestListener(app.fetch, { overrideGlobalObjects: false })),
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
