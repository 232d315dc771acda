import { randomUUID } from 'node:crypto';
import { createAdapter } from '@socket.io/redis-adapter';
import { Server } from 'socket.io';
import * as z from 'zod';
import { Blobs } from './blobs.js';
import { connectRedis, type RedisConnection } from './connection.js';

/** The name holds the version of the messages between gateways and coordinators. */
const EVENT = 'steelyard-v1';
/** Every process receives every event, and Redis drops a subscriber that lags, so longer payloads are stored as blobs. */
const INLINE_BYTES = 16 * 1024;

const envelopeSchema = z.object({
  from: z.enum(['gateway', 'coordinator']),
  /** The id of a `MessageStream`. */
  line: z.string(),
  /** The sequence number, from 0 on each side of a stream. -1 closes the stream. */
  number: z.number().int(),
  inline: z.string().optional(),
  blob: z.string().optional(),
});

export type Envelope = z.output<typeof envelopeSchema>;

/** Carries bytes between a coordinator and its gateways over socket.io's Redis adapter, which may lose some. */
export class RedisBus {
  /** The payload bytes that this process has sent and read. */
  bytes = 0;
  private readonly io: Server;
  private readonly blobs: Blobs;
  private channels: string[] = [];

  private constructor(
    readonly redis: RedisConnection,
    private readonly subscriber: RedisConnection,
    private readonly side: Envelope['from'],
    channel: string,
  ) {
    // The adapter ignores the promise of a publish, whose rejection would end the process.
    const publish = (to: string, message: string): Promise<number> => redis.publish(to, message).catch(() => 0);
    const publisher: unknown = Object.assign(Object.create(redis), { publish });
    const receiver: unknown = {
      on: subscriber.on.bind(subscriber),
      subscribe: (channels: string[]): void => {
        this.channels = channels;
      },
      // The pattern is for broadcasts to sockets, of which there are none, and an ACL would have to name it exactly.
      psubscribe: (): void => undefined,
    };
    // Unlike keys, channels are shared by all the databases of a server.
    const { db } = redis.options;
    const key = db ? `steelyard:${channel}:db${db}` : `steelyard:${channel}`;
    this.io = new Server({ adapter: createAdapter(publisher, receiver, { key }), serveClient: false });
    this.blobs = new Blobs(redis);
  }

  static async open(
    url: string,
    channel: string,
    side: Envelope['from'],
    onNote?: (note: string) => void,
  ): Promise<RedisBus> {
    const redis = await connectRedis(url);
    const subscriber = await connectRedis(url).catch((error: unknown) => {
      redis.disconnect();
      throw error;
    });
    const bus = new RedisBus(redis, subscriber, side, channel);
    await redis
      .startChecks(onNote, () => bus.joinChannels())
      .catch((error: unknown) => {
        subscriber.disconnect();
        throw error;
      });
    return bus;
  }

  /** Repeating this restores a subscription that an ACL had denied for a time. The adapter ignores the empty message. */
  private async joinChannels(): Promise<void> {
    await this.subscriber.subscribe(...this.channels);
    await this.redis.publish(this.channels[0], '{}');
  }

  subscribe(listener: (envelope: Envelope) => void): void {
    this.io.on(EVENT, (data: unknown) => {
      const { data: envelope } = envelopeSchema.safeParse(data);
      if (envelope !== undefined && envelope.from !== this.side) listener(envelope);
    });
  }

  /** Commands on one connection keep their order, so a blob is stored before the event that names it arrives. */
  publish(streamId: string, number: number, payload?: Uint8Array): void {
    const envelope: Envelope = { from: this.side, line: streamId, number };
    this.bytes += payload?.length ?? 0;
    if (payload !== undefined && payload.length > INLINE_BYTES) {
      envelope.blob = randomUUID();
      // If this fails, the connection reports why, and the other side finds the blob missing and closes the stream.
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
