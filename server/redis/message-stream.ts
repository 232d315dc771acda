import type * as z from 'zod';
import { messageOf } from '../../shared/errors.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import type { Envelope, RedisBus } from './bus.js';

export const HEARTBEAT_MS = 1000;
/** Counted in this process's own heartbeats and not in time, so that a stall here does not close the stream. */
const MAX_MISSED_HEARTBEATS = 10;
const END = -1;

export interface StreamListener<Incoming> {
  readonly schema: z.ZodType<Incoming>;
  onMessage(message: Incoming): void;
  onClose(reason: string): void;
}

/** Messages between one gateway and the coordinator. They arrive in order and without gaps, or the stream closes. */
export class MessageStream<Outgoing, Incoming> {
  private unsent: Outgoing[] = [];
  private nextOutgoing = 0;
  private nextIncoming = 0;
  private missedHeartbeats = 0;
  private reading: Promise<void> = Promise.resolve();
  private open = true;

  constructor(
    private readonly bus: RedisBus,
    readonly id: string,
    private readonly listener: StreamListener<Incoming>,
  ) {}

  /** Tells the other side that its stream is not known here. */
  static rejectUnknown(bus: RedisBus, { line, number }: Envelope): void {
    if (number !== END) bus.publish(line, END);
  }

  /** The messages of one turn of the event loop are published together. */
  send(message: Outgoing): void {
    if (this.unsent.push(message) === 1) setImmediate(() => this.flush());
  }

  /** Until the other side has answered, each heartbeat repeats the empty envelope 0 that opens the stream. */
  heartbeat(): void {
    if (this.nextIncoming === 0) {
      this.bus.publish(this.id, 0, encode([]));
      this.nextOutgoing = 1;
    } else if (++this.missedHeartbeats > MAX_MISSED_HEARTBEATS) this.close('it stopped sending heartbeats');
    else this.flush();
  }

  receive(envelope: Envelope): void {
    this.missedHeartbeats = 0;
    const { number } = envelope;
    if (number !== END && number < this.nextIncoming) return;
    const inOrder = number === this.nextIncoming++;
    const read = async (): Promise<void> => {
      if (!inOrder) throw new Error(number === END ? 'it closed the connection' : 'Redis lost a message');
      const payload = await this.bus.payloadOf(envelope);
      if (payload === undefined) throw new Error('Redis lost a message');
      for (const message of this.listener.schema.array().parse(decode(payload)))
        if (this.open) this.listener.onMessage(message);
    };
    this.reading = this.reading.then(read).catch((error: unknown) => this.close(messageOf(error)));
  }

  close(reason: string): void {
    if (!this.open) return;
    if (this.unsent.length > 0) this.flush();
    this.open = false;
    this.bus.publish(this.id, END);
    this.listener.onClose(reason);
  }

  private flush(): void {
    if (this.open) this.bus.publish(this.id, this.nextOutgoing++, encode(this.unsent));
    this.unsent = [];
  }
}
