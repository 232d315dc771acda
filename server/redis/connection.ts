import { Redis } from 'ioredis';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import { printable } from '../../shared/text.js';

const MAX_RETRY_MS = 1000;

/** The URL without its password, for messages. */
export function redisAddress(url: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (parsed === undefined || !/^rediss?:$/.test(parsed.protocol) || parsed.host === '') {
    throw new SteelyardError('The Redis URL must look like redis://HOST:PORT or rediss://:PASSWORD@HOST:PORT.');
  }
  return `${parsed.protocol}//${parsed.host}`;
}

/** Fails at once where Redis cannot be reached. Once connected it reconnects for ever, and commands wait for it. */
export async function connectRedis(url: string, onNote?: (note: string) => void): Promise<Redis> {
  const address = redisAddress(url);
  const redis = new Redis(url, {
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: (attempts) => Math.min(100 * attempts, MAX_RETRY_MS),
  });
  const failure = new Promise<never>((_, reject) => redis.on('error', reject));
  try {
    await Promise.race([failure, redis.connect().then(() => redis.ping())]);
  } catch (error) {
    redis.disconnect();
    throw new SteelyardError(`Cannot use Redis at ${address}: ${printable(messageOf(error))}.`, { cause: error });
  }
  let lost = false;
  redis.on('reconnecting', () => {
    if (!lost) onNote?.(`Redis at ${address} is away. Waiting for it to return.`);
    lost = true;
  });
  redis.on('ready', () => {
    lost = false;
  });
  return redis;
}
