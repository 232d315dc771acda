import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';

/** Redis refuses strings over 512 MB, and serves nobody else while it copies one. */
const CHUNK_BYTES = 16 * 2 ** 20;
/** Blobs expire, so that a killed simulation leaves none behind. A live one uploads a missing blob again. */
const TTL_SECONDS = 3600;

export function hashOf(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Stores binary data in Redis by name. Jobs are JSON, so they hold only the names. */
export class Blobs {
  constructor(private readonly redis: Redis) {}

  async put(name: string, bytes: Uint8Array): Promise<void> {
    const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const writes = this.redis.multi().del(blobKey(name));
    for (let at = 0; at === 0 || at < all.length; at += CHUNK_BYTES)
      writes.rpush(blobKey(name), all.subarray(at, at + CHUNK_BYTES));
    const results = await writes.expire(blobKey(name), TTL_SECONDS).exec();
    for (const [error] of results ?? []) if (error) throw error;
  }

  /** Sends every command that blobs need. The names fall in different shards, so that a cluster refuses some. */
  async probe(): Promise<void> {
    await this.put('probe', new Uint8Array());
    await this.remove(['probe']);
    await Promise.all([...'abcd'].map((letter) => this.get(`probe-${letter}`)));
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    const chunks = await this.redis.lrangeBuffer(blobKey(name), 0, -1);
    return chunks.length === 0 ? undefined : Buffer.concat(chunks);
  }

  async remove(names: readonly string[]): Promise<void> {
    if (names.length > 0) await this.redis.unlink(names.map(blobKey));
  }
}

function blobKey(name: string): string {
  return `steelyard:blob:${name}`;
}
