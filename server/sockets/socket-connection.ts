import type { Socket } from 'socket.io';
import { messageOf } from '../../shared/errors.js';
import { encode } from '../../shared/protocol/codec.js';
import type { Refusal } from '../../shared/protocol/handshake.js';
import { type ClientMessage, MESSAGE_EVENT, readClientMessage } from '../../shared/protocol/messages.js';
import { type ClientConnection, type ConnectionHandler, maxReplyVectors } from '../coordinator/clients/connection.js';
import type { Clock } from '../coordinator/time/clock.js';
import { type Rate, RateLimiter } from '../coordinator/time/rate-limit.js';

/** The limit on unsolicited messages. A large one counts once more for each `BYTES_PER_MESSAGE`. */
const MESSAGE_RATE: Rate = { burst: 200, perSecond: 20 };
const BYTES_PER_MESSAGE = 256 * 1024;
/** Packets that may queue for a client that does not read. */
const MAX_BACKLOG = 2000;
/** A message is two packets. Many packets without a complete message are junk, or attachments that pile up. */
const MAX_UNPARSED_PACKETS = 4;

const TOO_FAST: Refusal = { code: 'rate', message: 'This client sends too many messages.', retry: true };

/** One admitted socket: its limits, and the decoding of what it sends. */
export class SocketConnection implements ClientConnection {
  private readonly limiter: RateLimiter;
  /** How many messages of each kind the client may still send outside its rate limit. */
  private exempt: { answers: number; models: number } = { answers: 0, models: 1 };
  private backlog = 0;
  private unparsedPackets = 0;

  constructor(
    private readonly socket: Socket,
    private readonly handler: ConnectionHandler,
    readonly id: string,
    readonly protocol: number,
    clock: Clock,
  ) {
    this.limiter = new RateLimiter(MESSAGE_RATE, clock);
    socket.onAny((event: unknown, payload: unknown) => this.receive(event === MESSAGE_EVENT ? payload : undefined));
    // An event of this name without a listener would end the process.
    socket.on('error', () => {});
    socket.conn.on('flush', () => {
      this.backlog = 0;
    });
    socket.conn.on('data', () => {
      if (++this.unparsedPackets <= MAX_UNPARSED_PACKETS) return;
      // socket.io delivers a burst's messages only after it has read all their packets.
      setImmediate(() => this.unparsedPackets > MAX_UNPARSED_PACKETS && socket.request.socket.destroy());
    });
    socket.on('disconnect', (reason, cause: unknown) => {
      if (messageOf(cause).includes('Max payload size exceeded')) {
        handler.onInvalidMessage(
          this,
          `its message is larger than the limit of ${handler.maxMessageBytes} bytes`,
          true,
        );
      }
      handler.onDisconnect(this, reason.endsWith('namespace disconnect'));
    });
  }

  send(bytes: Uint8Array, expectsAnswer = false): void {
    if (expectsAnswer) this.exempt = { answers: this.exempt.answers + 1, models: 1 };
    if (++this.backlog > MAX_BACKLOG) this.socket.request.socket.destroy();
    else this.socket.emit(MESSAGE_EVENT, bytes);
  }

  disconnect(refusal: Refusal): void {
    this.send(encode({ type: 'dismissed', refusal }));
    this.socket.disconnect(true);
  }

  private receive(payload: unknown): void {
    this.unparsedPackets = 0;
    if (!this.socket.connected) return;
    const size = payload instanceof Uint8Array ? payload.length : 0;
    let message: ClientMessage | undefined;
    let parseError = '';
    try {
      message = readClientMessage(payload, { inPlace: true, replyFields: this.handler.replyFields });
    } catch (error) {
      parseError = messageOf(error);
    }
    if (!this.withinRateLimit(message?.type, size)) this.disconnect(TOO_FAST);
    else if (message === undefined) this.handler.onInvalidMessage(this, parseError, false);
    else this.handler.onMessage(this, message, size);
  }

  /** Each work message exempts one answer and one request for the model, so that fast rounds never hit the limit. */
  private withinRateLimit(type: ClientMessage['type'] | undefined, size: number): boolean {
    const kind = type === 'get-model' ? 'models' : 'answers';
    if (type !== 'ready' && this.exempt[kind] > 0) {
      this.exempt[kind]--;
      return true;
    }
    const bytes =
      type === 'get-model' ? this.handler.maxMessageBytes / maxReplyVectors(this.handler.replyFields) : size;
    return this.limiter.tryConsume(1 + bytes / BYTES_PER_MESSAGE);
  }
}
