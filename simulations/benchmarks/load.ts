// The coordinator under load on loopback, beside bare socket.io. Clients send ready-made replies and train nothing.
import { parseArgs } from 'node:util';
import { mean, sum } from '../../shared/math/vectors.js';
import { MESSAGE_EVENT } from '../../shared/protocol/messages.js';
import { measure, measureCoordinator } from './load-clients.js';
import type { Load, Measured, Order } from './load-server.js';

/** Bare socket.io keeps nothing from round to round, so a few rounds show its cost. */
const BARE_ROUNDS: number = 6;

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
