import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connectRedis } from '../../server/redis/connection.js';
import { mean } from '../../shared/math/vectors.js';
import { localRedis } from '../support/local-redis.js';
import type { Usage } from './capacity-gateway.js';
import { DirectRun } from './direct-run.js';
import { measureCoordinator, withLoadTask } from './load-clients.js';
import type { Load } from './load-server.js';

export interface GatewayCosts {
  readonly bytesPerSocket: number;
  readonly connectMs: number;
  readonly replyMs: number;
  readonly socketBytesPerReply: number;
  readonly longestReplyBytes: number;
  /** The coordinator's CPU time for a round, and what the coordinator and the gateway send each other in one. */
  readonly coordinatorRoundMs: number;
  readonly redisBytesPerRound: number;
}

/** Real sockets on a real gateway, Redis and coordinator, each in its own process. */
export async function gatewayCosts(load: Load, width: number): Promise<GatewayCosts> {
  const server = await localRedis();
  const redis = await connectRedis(server.url);
  const gateway = fork(new URL('./capacity-gateway.js', import.meta.url), [server.url], { execArgv: ['--expose-gc'] });
  const announced = once(gateway, 'message');
  const snapshots: (Usage & { redisBytes: number })[] = [];
  const snapshot = async (): Promise<void> => {
    gateway.send('usage');
    const [usage] = await once(gateway, 'message');
    snapshots.push({
      ...usage,
      redisBytes: Number((await redis.info('stats')).match(/total_net_input_bytes:(\d+)/)?.[1]),
    });
  };
  const ready = async (): Promise<string> => {
    const [url] = await announced;
    await snapshot();
    return url;
  };
  try {
    // Whole rounds alone: the end of a run sends the final model to every client.
    const opened = (round: number): void => void ((round === 2 || round === load.rounds) && snapshot());
    const { samples } = await measureCoordinator(load, width, {
      redis: server.url,
      ready,
      connected: snapshot,
      opened,
    });
    const [idle, connected, from, to] = snapshots;
    const rounds = load.rounds - 2;
    const [first, last, measured] = [samples[0], samples[rounds], samples.slice(1, -1)];
    return {
      bytesPerSocket: (connected.residentBytes - idle.residentBytes) / load.clients,
      connectMs: (connected.cpuMs - idle.cpuMs) / load.clients,
      replyMs: (to.cpuMs - from.cpuMs) / (rounds * load.cohort),
      socketBytesPerReply: mean(measured.map(({ bytesIn, bytesOut, counted }) => (bytesIn + bytesOut) / counted)),
      longestReplyBytes: Math.max(...measured.map(({ bytesIn, counted }) => bytesIn / counted)),
      coordinatorRoundMs: (last.cpuMs - first.cpuMs) / rounds,
      redisBytesPerRound: (to.redisBytes - from.redisBytes) / rounds,
    };
  } finally {
    gateway.disconnect();
    redis.disconnect();
    await server.kill();
  }
}

/** CPU time for a round of the real coordinator and its store on a tiny model, with clients that need no sockets. */
export function coordinatorRoundMs(load: Load): Promise<number> {
  return withLoadTask(load, 2, async (task, out) => {
    const run = await DirectRun.open(task, out, load.clients);
    run.enrol(0, load.clients);
    await run.rounds(2);
    const { cpuMs } = await run.rounds(load.rounds - 3);
    await run.handle.close();
    return cpuMs;
  });
}
