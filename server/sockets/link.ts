import type { Socket } from 'socket.io';
import { messageOf } from '../../shared/errors.js';
import { encode } from '../../shared/protocol/codec.js';
import type { Refusal } from '../../shared/protocol/handshake.js';
import { type ClientMessage, MESSAGE_EVENT, readClientMessage } from '../../shared/protocol/messages.js';
import { PARTS } from '../../shared/round/work.js';
import type { Hub, Link } from '../coordinator/hub.js';
import { Allowance } from '../coordinator/rates.js';

/** For messages that nobody asked for. A large one counts once for each `BYTES_PER_MESSAGE`. */
const MESSAGES_AT_ONCE = 200;
const MESSAGES_PER_SECOND = 20;
const BYTES_PER_MESSAGE = 256 * 1024;
/** Packets that may queue for a client that does not read. */
const MAX_BACKLOG = 2000;
/** A message is two packets. Many more without one are stray packets, or attachments that pile up. */
const MAX_LOOSE_PACKETS = 4;

const TOO_FAST: Refusal = { code: 'rate', message: 'This client sends too many messages.', retry: true };

/** One admitted socket: its limits, and the decoding of what it sends. */
export class SocketLink implements Link {
  private readonly allowance = new Allowance(MESSAGES_AT_ONCE, MESSAGES_PER_SECOND);
  private prepaid: { answers: number; models: number } = { answers: 0, models: 1 };
  private backlog = 0;
  private loosePackets = 0;

  constructor(
    private readonly socket: Socket,
    private readonly hub: Hub,
    readonly id: string,
    readonly protocol: number,
  ) {
    socket.onAny((event: unknown, payload: unknown) => this.receive(event === MESSAGE_EVENT ? payload : undefined));
    // An event of this name without a listener would end the process.
    socket.on('error', () => {});
    socket.conn.on('flush', () => {
      this.backlog = 0;
    });
    socket.conn.on('data', () => {
      if (++this.loosePackets <= MAX_LOOSE_PACKETS) return;
      // socket.io delivers a burst's messages only after it has read all their packets.
      setImmediate(() => this.loosePackets > MAX_LOOSE_PACKETS && socket.request.socket.destroy());
    });
    socket.on('disconnect', (reason, cause: unknown) => {
      if (messageOf(cause).includes('Max payload size exceeded')) {
        hub.unreadable(this, `its message is larger than the limit of ${hub.maxMessageBytes} bytes`, true);
      }
      hub.disconnected(this, reason.endsWith('namespace disconnect'));
    });
  }

  send(bytes: Uint8Array, expectsAnswer = false): void {
    if (expectsAnswer) this.prepaid = { answers: this.prepaid.answers + 1, models: 1 };
    if (++this.backlog > MAX_BACKLOG) this.socket.request.socket.destroy();
    else this.socket.emit(MESSAGE_EVENT, bytes);
  }

  dismiss(refusal: Refusal): void {
    this.send(encode({ type: 'dismissed', refusal }));
    this.socket.disconnect(true);
  }

  private receive(payload: unknown): void {
    this.loosePackets = 0;
    if (!this.socket.connected) return;
    const size = payload instanceof Uint8Array ? payload.length : 0;
    let message: ClientMessage | undefined;
    let flaw = '';
    try {
      message = readClientMessage(payload, { inPlace: true });
    } catch (error) {
      flaw = messageOf(error);
    }
    if (!this.mayReceive(message?.type, size)) this.dismiss(TOO_FAST);
    else if (message === undefined) this.hub.unreadable(this, flaw, false);
    else this.hub.received(this, message, size);
  }

  /** Each piece of work pays for its answer and for one copy of the model, however fast the rounds go. */
  private mayReceive(type: ClientMessage['type'] | undefined, size: number): boolean {
    const kind = type === 'get-model' ? 'models' : 'answers';
    if (type !== 'ready' && this.prepaid[kind] > 0) {
      this.prepaid[kind]--;
      return true;
    }
    const bytes = type === 'get-model' ? this.hub.maxMessageBytes / PARTS.length : size;
    return this.allowance.take(1 + bytes / BYTES_PER_MESSAGE);
  }
}
