// The coordinator under load on loopback, beside bare socket.io. Clients send ready-made replies and train nothing.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { io, type Socket } from 'socket.io-client';
import { Random } from '../../shared/math/random.js';
import { mean, sum } from '../../shared/math/vectors.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { type CoordinatorMessage, MESSAGE_EVENT } from '../../shared/protocol/messages.js';
import type { Work } from '../../shared/round/work.js';
import type { Load, Measured, Order } from './load-server.js';

const TOKEN: string = crypto.randomUUID();
const CONNECTING_AT_ONCE: number = 50;
/** Bare socket.io keeps nothing from round to round, so a few rounds show its cost. */
const BARE_ROUNDS: number = 6;
const LONGEST_RUN_MS: number = 15 * 60_000;

type Behaviour = (socket: Socket, bytes: Uint8Array) => void;

/** Starts a server process and its clients, and gives what the server measured of itself. */
async function measure(order: Order, behave: Behaviour): Promise<Measured> {
  const server = fork(new URL('./load-server.js', import.meta.url), { timeout: LONGEST_RUN_MS });
  const died = once(server, 'exit').then(() => Promise.reject(new Error('The server process ended early.')));
  const sockets: Socket[] = [];
  try {
    server.send(order);
    const [url] = await Promise.race([once(server, 'message'), died]);
    const result = once(server, 'message');
    const connect = (id: string): Promise<void> => {
      const auth = { protocols: [1], id, secret: crypto.randomUUID(), token: TOKEN };
      const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false, auth });
      sockets.push(socket.on(MESSAGE_EVENT, (bytes: Uint8Array) => behave(socket, bytes)));
      return new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
    };
    while (sockets.length < order.clients) {
      const length = Math.min(CONNECTING_AT_ONCE, order.clients - sockets.length);
      await Promise.all(Array.from({ length }, () => connect(`client-${sockets.length}`)));
    }
    return (await Promise.race([result, died]))[0];
  } finally {
    for (const socket of sockets) socket.disconnect();
    if (server.connected) server.disconnect();
  }
}

/** All clients send the same, so none loses its weight and every reply has its full size. */
function coordinatorClients(): Behaviour {
  let cached: { key: string; bytes: Uint8Array } = { key: '', bytes: new Uint8Array() };
  const replyTo = ({ round, parts, weights }: Work): Uint8Array => {
    const key = `${round} ${parts}`;
    if (cached.key === key) return cached.bytes;
    const vector = weights.map((_, i) => 1e-5 * (((i + round) % 7) - 3));
    const reply = { rows: 100, loss: 1, ...Object.fromEntries(parts.map((part) => [part, vector])) };
    cached = { key, bytes: encode({ type: 'reply', round, reply }) };
    return cached.bytes;
  };
  return (socket, bytes) => {
    const message = decode(bytes, { inPlace: true }) as CoordinatorMessage;
    if (message.type === 'briefing') socket.emit(MESSAGE_EVENT, encode({ type: 'ready', ready: true }));
    else if (message.type === 'work') socket.emit(MESSAGE_EVENT, replyTo(message.work));
    else if (message.type === 'finished') socket.disconnect();
  };
}

async function measureCoordinator(load: Load, width: number): Promise<Measured> {
  const folder = await mkdtemp(join(tmpdir(), 'steelyard-load-'));
  try {
    const random = new Random(0, 'load');
    const rows = Array.from({ length: 200 }, (_, row) => `${random.normal()},${random.normal()},${row % 2}`);
    const validation = join(folder, 'validation.csv');
    await writeFile(validation, ['a,b,class', ...rows].join('\n'));
    const model = { name: 'mlp', hidden: [width, width] };
    const task = { validation, label: 'class', model, rounds: load.rounds, participation: { size: load.cohort } };
    return await measure({ ...load, task, out: join(folder, 'run'), token: TOKEN }, coordinatorClients());
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Leaves out the first round, which holds the start-up and the enrolments. */
function figuresOf({ samples, peakBytes, longestStallMs }: Measured): Record<string, number> {
  const [first, ...rest] = samples;
  const last = samples[samples.length - 1];
  const replies = sum(rest.map(({ counted }) => counted));
  const fifth = Math.ceil(rest.length / 5);
  const resident = (from: number): number => mean(rest.slice(from, from + fifth).map((s) => s.residentBytes)) / 1e6;
  return {
    rounds: samples.length,
    replies: replies + first.counted,
    'bytes in a reply': sum(rest.map(({ bytesIn }) => bytesIn)) / replies,
    'bytes out a reply': sum(rest.map(({ bytesOut }) => bytesOut)) / replies,
    'CPU ms a reply': (last.cpuMs - first.cpuMs) / replies,
    'seconds a round': (last.time - first.time) / 1000 / rest.length,
    'MB, second fifth': resident(Math.min(fifth, rest.length - fifth)),
    'MB, last fifth': resident(rest.length - fifth),
    'MB at the peak': peakBytes / 1e6,
    'longest stall, ms': longestStallMs,
  };
}

const option = (value: number) => ({ type: 'string', default: String(value) }) as const;
const { values } = parseArgs({
  options: { clients: option(2000), cohort: option(200), rounds: option(50), weights: option(100_000) },
});
const [clients, rounds, weights] = [values.clients, values.rounds, values.weights].map(Number);
const load: Load = { clients, rounds, cohort: Math.min(clients, Number(values.cohort)) };
if (![load.cohort, rounds - 1, weights].every((value) => Number.isInteger(value) && value >= 1)) {
  throw new Error('Give whole numbers, and at least 2 rounds.');
}

// Two inputs, two hidden layers and one output. Work is two such vectors, and a reply three.
const width: number = Math.ceil(Math.sqrt(weights));
const vectorBytes: number = 4 * (width ** 2 + 5 * width + 1);
const reply: Buffer = Buffer.alloc(3 * vectorBytes, 1);
const bareOrder: Order = { ...load, workBytes: 2 * vectorBytes, rounds: Math.min(rounds, BARE_ROUNDS) };
const bare = figuresOf(await measure(bareOrder, (socket) => socket.emit(MESSAGE_EVENT, reply)));
const ours = figuresOf(await measureCoordinator(load, width));
const rounded = (value: number): number => Number(value.toFixed(value < 100 ? 2 : 0));
const row = (name: string) => [name, { coordinator: rounded(ours[name]), 'bare socket.io': rounded(bare[name]) }];
console.table(Object.fromEntries(Object.keys(ours).map(row)));
console.log(`CPU a reply: ${(ours['CPU ms a reply'] / bare['CPU ms a reply']).toFixed(2)} times bare socket.io's`);
if (ours.replies !== load.cohort * rounds) throw new Error('Some replies were lost.');
