import { spawnSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { freePort, localRedis } from '../../simulations/support/local-redis.js';
import { isThere } from './needs.js';

/** For `describe.runIf`. */
export const hasRedis = isThere('redis-server', spawnSync('redis-server', ['--version']).status === 0);

export { freePort };

/** A Redis that ends with the test. */
export async function startRedis(...flags: string[]) {
  const redis = await localRedis(...flags);
  onTestFinished(redis.kill);
  return redis;
}
