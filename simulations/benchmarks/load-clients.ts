import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { io, type Socket } from 'socket.io-client';
import { Random } from '../../shared/math/random.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { type CoordinatorMessage, MESSAGE_EVENT } from '../../shared/protocol/messages.js';
import type { Reply, Work } from '../../shared/round/work.js';
import type { TaskInput } from '../../shared/task/task.js';
import type { Load, ServerRequest, ServerUsage } from './load-server.js';

const TOKEN: string = crypto.randomUUID();
const CONNECTING_AT_ONCE = 50;
const LONGEST_RUN_MS = 15 * 60_000;

type Behaviour = (socket: Socket, bytes: Uint8Array) => void;

/** Sends the clients through a gateway. */
export interface GatewayRoute {
  readonly redis: string;
  /** Resolves to its URL once it has found the coordinator. */
  ready(): Promise<string>;
  /** Called when all clients but the last have connected, so that no round has opened. */
  connected(): Promise<void>;
  /** Called when the first work of a round reaches a client. */
  opened(round: number): void;
}

/** Starts a server process and its clients, and gives what the server measured of itself. */
export async function measure(request: ServerRequest, behave: Behaviour, route?: GatewayRoute): Promise<ServerUsage> {
  const server = fork(new URL('./load-server.js', import.meta.url), { timeout: LONGEST_RUN_MS });
  const died = once(server, 'exit').then(() => Promise.reject(new Error('The server process ended early.')));
  const sockets: Socket[] = [];
  try {
    server.send(request);
    const [own] = await Promise.race([once(server, 'message'), died]);
    const url = (await route?.ready()) ?? own;
    const result = once(server, 'message');
    const connect = (id: string): Promise<void> => {
      const auth = { protocols: [1], id, secret: crypto.randomUUID(), token: TOKEN };
      const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false, auth });
      sockets.push(socket.on(MESSAGE_EVENT, (bytes: Uint8Array) => behave(socket, bytes)));
      return new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
    };
    while (sockets.length < request.clients - 1) {
      const length = Math.min(CONNECTING_AT_ONCE, request.clients - 1 - sockets.length);
      await Promise.all(Array.from({ length }, () => connect(`client-${sockets.length}`)));
    }
    await route?.connected();
    await connect('last');
    return (await Promise.race([result, died]))[0];
  } finally {
    for (const socket of sockets) socket.disconnect();
    if (server.connected) server.disconnect();
  }
}

/** All clients send the same, so none loses its weight and every reply has its full size. */
export function syntheticReply({ round, parts, weights }: Work): Reply {
  const vector = weights.map((_, i) => 1e-5 * (((i + round) % 7) - 3));
  return { rows: 100, loss: 1, ...Object.fromEntries(parts.map((part) => [part, vector])) };
}

function coordinatorClients(route?: GatewayRoute): Behaviour {
  let latest = 0;
  let cached: { key: string; bytes: Uint8Array } = { key: '', bytes: new Uint8Array() };
  const replyTo = (work: Work): Uint8Array => {
    if (work.round > latest) route?.opened(work.round);
    latest = Math.max(latest, work.round);
    const key = `${work.round} ${work.parts}`;
    if (cached.key === key) return cached.bytes;
    cached = { key, bytes: encode({ type: 'reply', round: work.round, reply: syntheticReply(work) }) };
    return cached.bytes;
  };
  return (socket, bytes) => {
    const message = decode(bytes, { inPlace: true }) as CoordinatorMessage;
    if (message.type === 'briefing') socket.emit(MESSAGE_EVENT, encode({ type: 'ready', ready: true }));
    else if (message.type === 'work') socket.emit(MESSAGE_EVENT, replyTo(message.work));
    else if (message.type === 'finished') socket.disconnect();
  };
}

/** Calls `use` with a task on two inputs and two hidden layers of `width`, and a run folder that is removed afterwards. */
export async function withLoadTask<Result>(
  load: Load,
  width: number,
  use: (task: TaskInput, out: string) => Promise<Result>,
): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), 'steelyard-load-'));
  try {
    const random = new Random(0, 'load');
    const rows = Array.from({ length: 200 }, (_, row) => `${random.normal()},${random.normal()},${row % 2}`);
    const validation = join(folder, 'validation.csv');
    await writeFile(validation, ['a,b,class', ...rows].join('\n'));
    const model = { name: 'mlp', hidden: [width, width] };
    const task = { validation, label: 'class', model, rounds: load.rounds, participation: { size: load.cohort } };
    return await use(task, join(folder, 'run'));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function measureCoordinator(load: Load, width: number, route?: GatewayRoute): Promise<ServerUsage> {
  return withLoadTask(load, width, (task, out) =>
    measure({ ...load, task, out, token: TOKEN, redis: route?.redis }, coordinatorClients(route), route),
  );
}
