import { connectRedis, type RedisConnection } from '../../server/redis/connection.js';
import { QUEUE } from './jobs.js';

/** Connects to a Redis that allows what BullMQ needs: INFO, and scripts over several of the queue's keys. */
export async function connectForQueue(url: string, onNote?: (note: string) => void): Promise<RedisConnection> {
  const redis = await connectRedis(url);
  await redis.startChecks(onNote, async () => {
    await redis.eval('return 1', 2, `bull:${QUEUE}:wait`, `bull:${QUEUE}:active`);
    await redis.info('server');
  });
  return redis;
}
