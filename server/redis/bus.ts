import { randomUUID } from 'node:crypto';
import { createAdapter } from '@socket.io/redis-adapter';
import type { Redis } from 'ioredis';
import { Server } from 'socket.io';
import * as z from 'zod';
import { Blobs } from './blobs.js';
import { connectRedis } from './connection.js';

/** The name holds the version of what gateways and coordinators say to each other. */
const EVENT = 'steelyard-v1';
/** Every process hears every event, and Redis drops a subscriber that lags. So longer payloads go by name. */
const INLINE_BYTES = 16 * 1024;

const envelopeSchema = z.object({
  from: z.enum(['gateway', 'coordinator']),
  /** Names one conversation between a gateway and the coordinator. */
  line: z.string(),
  /** Counts from 0 on each side of a line; -1 ends it. */
  number: z.number().int(),
  inline: z.string().optional(),
  blob: z.string().optional(),
});

export type Envelope = z.output<typeof envelopeSchema>;

/** Carries bytes between a coordinator and its gateways over socket.io's Redis adapter, which may lose some. */
export class Bus {
  /** Payloads that this process has sent and read. */
  bytes = 0;
  private readonly io: Server;
  private readonly blobs: Blobs;

  private constructor(
    readonly redis: Redis,
    private readonly subscriber: Redis,
    private readonly side: Envelope['from'],
    channel: string,
  ) {
    // The adapter ignores the promise of a publish, whose rejection would end the process.
    const publish = (to: string, message: string): Promise<number> => redis.publish(to, message).catch(() => 0);
    const publisher: unknown = Object.assign(Object.create(redis), { publish });
    this.io = new Server({
      adapter: createAdapter(publisher, subscriber, { key: `steelyard:${channel}` }),
      serveClient: false,
    });
    this.blobs = new Blobs(redis);
  }

  static async open(
    url: string,
    channel: string,
    side: Envelope['from'],
    onNote?: (note: string) => void,
  ): Promise<Bus> {
    const redis = await connectRedis(url, onNote);
    const subscriber = await connectRedis(url).catch((error: unknown) => {
      redis.disconnect();
      throw error;
    });
    const bus = new Bus(redis, subscriber, side, channel);
    await subscriber.ping();
    return bus;
  }

  listen(listener: (envelope: Envelope) => void): void {
    this.io.on(EVENT, (data: unknown) => {
      const { data: envelope } = envelopeSchema.safeParse(data);
      if (envelope !== undefined && envelope.from !== this.side) listener(envelope);
    });
  }

  /** Commands on one connection keep their order, so a blob is there before its name is heard. */
  post(line: string, number: number, payload?: Uint8Array): void {
    const envelope: Envelope = { from: this.side, line, number };
    this.bytes += payload?.length ?? 0;
    if (payload !== undefined && payload.length > INLINE_BYTES) {
      envelope.blob = randomUUID();
      // The other side finds it missing, and ends the line.
      this.blobs.put(envelope.blob, payload).catch(() => undefined);
    } else if (payload !== undefined) envelope.inline = Buffer.from(payload).toString('base64');
    this.io.serverSideEmit(EVENT, envelope);
  }

  async payloadOf({ inline, blob }: Envelope): Promise<Uint8Array | undefined> {
    const payload = blob === undefined ? Buffer.from(inline ?? '', 'base64') : await this.blobs.get(blob);
    if (blob !== undefined) this.blobs.remove([blob]).catch(() => undefined);
    this.bytes += payload?.length ?? 0;
    return payload;
  }

  async close(): Promise<void> {
    if (this.redis.status === 'ready') await this.redis.quit().catch(() => undefined);
    this.redis.disconnect();
    this.subscriber.disconnect();
  }
}
