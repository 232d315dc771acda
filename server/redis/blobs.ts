import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { SteelyardError } from '../../shared/errors.js';

/** Redis refuses strings over 512 MB, and serves nobody else while it copies one. */
const PIECE_BYTES = 16 * 2 ** 20;
/** What a killed simulation leaves behind expires. A live one uploads it again when a worker misses it. */
const LIFETIME_SECONDS = 3600;

export function hashOf(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Bytes in Redis by name. Jobs are JSON, so they only refer to these. */
export class Blobs {
  constructor(private readonly redis: Redis) {}

  async put(name: string, bytes: Uint8Array): Promise<void> {
    const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const writes = this.redis.multi().del(keyOf(name));
    for (let at = 0; at === 0 || at < all.length; at += PIECE_BYTES)
      writes.rpush(keyOf(name), all.subarray(at, at + PIECE_BYTES));
    await writes
      .expire(keyOf(name), LIFETIME_SECONDS)
      .exec()
      .catch((error: Error & { previousErrors?: Error[] }) => {
        throw new SteelyardError(`Redis refused ${all.length} bytes: ${(error.previousErrors?.[0] ?? error).message}`);
      });
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    const pieces = await this.redis.lrangeBuffer(keyOf(name), 0, -1);
    return pieces.length === 0 ? undefined : Buffer.concat(pieces);
  }

  async remove(names: readonly string[]): Promise<void> {
    if (names.length > 0) await this.redis.unlink(names.map(keyOf));
  }
}

function keyOf(name: string): string {
  return `steelyard:blob:${name}`;
}
