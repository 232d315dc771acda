// Measures the unit costs of a deployment with gateways, and works out docs/scaling.md's model from them.
// Run from the project's root on an idle machine, as `node --expose-gc`.
import { bytes, markdownTable, milliseconds } from '../../shared/format.js';
import { publish } from '../support/publish.js';
import { coordinatorRoundMs, gatewayCosts } from './capacity-costs.js';

const PAGE = 'docs/scaling.md';
/** Two hidden layers of this width hold about 100,000 weights. */
const WIDTH = 316;
const TARGET = { enrolled: 1_000_000, cohort: 10_000, socketsPerGateway: 20_000 } as const;

// Six rounds are measured, a multiple of three, since every third has products.
const gateway = await gatewayCosts({ clients: 2000, cohort: 200, rounds: 8 }, WIDTH);
const small: number = await coordinatorRoundMs({ clients: 10_000, cohort: 1000, rounds: 13 });
const busy: number = await coordinatorRoundMs({ clients: 10_000, cohort: 10_000, rounds: 6 });
const perReplyMs: number = (busy - small) / 9000;

const costs: string[][] = [
  ['Gateway', 'memory for a socket', bytes(gateway.bytesPerSocket)],
  ['Gateway', 'CPU to admit and brief a client', milliseconds(gateway.connectMs)],
  ['Gateway', `CPU for a reply (${bytes(gateway.socketBytesPerReply)} on its socket)`, milliseconds(gateway.replyMs)],
  ['Redis', 'bytes between the coordinator and one gateway in a round of 200', bytes(gateway.redisBytesPerRound)],
  ['Coordinator', 'CPU for that round, with its validation steps', milliseconds(gateway.coordinatorRoundMs)],
  ['Coordinator', 'for each reply, vectors aside', milliseconds(perReplyMs)],
];
publish(PAGE, 'costs', markdownTable(['Process', 'Cost', 'Measured'], costs));

const gateways: number = TARGET.enrolled / TARGET.socketsPerGateway;
const repliesEach: number = TARGET.cohort / gateways;
const needs: string[][] = [
  ['Gateways, at 20,000 sockets each', String(gateways)],
  [
    'Memory of each, with its replies',
    bytes(TARGET.socketsPerGateway * gateway.bytesPerSocket + repliesEach * gateway.longestReplyBytes),
  ],
  ['CPU of each, a round', milliseconds(repliesEach * gateway.replyMs)],
  ['Traffic with clients, a round', bytes(TARGET.cohort * gateway.socketBytesPerReply)],
  ['Traffic through Redis, a round', bytes(gateways * gateway.redisBytesPerRound)],
  ["Coordinator's round: the replies", milliseconds(TARGET.cohort * perReplyMs)],
  ["Coordinator's round: the gateways' sums, at most", milliseconds(gateways * gateway.coordinatorRoundMs)],
];
publish(PAGE, 'needs', markdownTable(['A million enrolled and connected, 10,000 a round', 'Extrapolated'], needs));
