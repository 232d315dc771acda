import { encode } from '../../shared/protocol/codec.js';
import { QUANTIZED_FROM_PROTOCOL } from '../../shared/protocol/handshake.js';
import type { CoordinatorMessage } from '../../shared/protocol/messages.js';
import type { Work } from '../../shared/round/work.js';
import type { Link } from './hub.js';

/** Sends messages, encodes those that many clients share only once, and counts the traffic. */
export class Outbox {
  bytesOut = 0;
  private readonly shared: Map<string, Uint8Array> = new Map();
  private readonly vectors: Map<unknown, number> = new Map();

  send(link: Link, message: CoordinatorMessage): void {
    this.post(link, encode(message));
  }

  /** Until `forget`, every message with the same `key` must be the same. */
  sendShared(link: Link, key: string, message: CoordinatorMessage): void {
    const mayPack =
      message.type === 'work' && message.work.bits !== undefined && link.protocol >= QUANTIZED_FROM_PROTOCOL;
    const bytes = this.shared.get(`${mayPack} ${key}`) ?? encode(message, mayPack);
    this.shared.set(`${mayPack} ${key}`, bytes);
    this.post(link, bytes, message.type === 'work');
  }

  /** Two pieces of work are the same where they hold the very same vectors, whatever fields a strategy adds. */
  sendWork(link: Link, work: Work): void {
    const key = JSON.stringify(work, (_, value: unknown) => {
      if (!ArrayBuffer.isView(value)) return value;
      if (!this.vectors.has(value)) this.vectors.set(value, this.vectors.size);
      return { vector: this.vectors.get(value) };
    });
    this.sendShared(link, key, { type: 'work', work } as CoordinatorMessage);
  }

  forget(): void {
    this.shared.clear();
    this.vectors.clear();
  }

  private post(link: Link, bytes: Uint8Array, expectsAnswer?: boolean): void {
    this.bytesOut += bytes.length;
    link.send(bytes, expectsAnswer);
  }
}
