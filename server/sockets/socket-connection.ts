import type { Socket } from 'socket.io';
import { messageOf } from '../../shared/errors.js';
import { encode } from '../../shared/protocol/codec.js';
import { type Refusal, TRANSFER_EVENT, TRANSFER_VERSION } from '../../shared/protocol/handshake.js';
import { type ClientMessage, MESSAGE_EVENT, readClientMessage } from '../../shared/protocol/messages.js';
import {
  MIN_CHUNK_BYTES,
  type Offer,
  readTransferFrame,
  TransferError,
  type TransferFrame,
  type TransferLimits,
  TransferReceiver,
  TransferSender,
} from '../../shared/protocol/transfers.js';
import {
  type ClientConnection,
  type ConnectionHandler,
  MAX_WHOLE_BYTES,
  maxReplyVectors,
} from '../coordinator/clients/connection.js';
import type { EncodedMessage } from '../coordinator/clients/encoded-message.js';
import type { Clock } from '../coordinator/time/clock.js';
import { type Rate, RateLimiter } from '../coordinator/time/rate-limit.js';
import type { Spool } from './spool.js';
import type { SpooledMessageReader } from './spooled-messages.js';
import { type InterruptedUploads, Upload } from './uploads.js';

/** The limit on unsolicited messages. A large one counts once more for each `BYTES_PER_MESSAGE`. */
const MESSAGE_RATE: Rate = { burst: 200, perSecond: 20 };
const BYTES_PER_MESSAGE = 256 * 1024;
/** Packets that may queue for a client that does not read, and messages that may queue behind a transfer. */
const MAX_BACKLOG = 2000;
/** A message is two packets. Many packets without a complete message are junk, or attachments that pile up. */
const MAX_UNPARSED_PACKETS = 4;
/** Only the latest message of these kinds is worth a slow client's time. */
const REPLACED_KINDS: readonly string[] = ['work', 'model', 'status', 'masking'];

const TOO_FAST: Refusal = { code: 'rate', message: 'This client sends too many messages.', retry: true };

/** What the connections of one socket server share. */
export interface SocketContext {
  readonly handler: ConnectionHandler;
  readonly clock: Clock;
  readonly transferLimits: TransferLimits;
  readonly spool: Spool;
  readonly reader: SpooledMessageReader;
  readonly interrupted: InterruptedUploads;
}

/** One admitted socket: its limits, its transfers, and the decoding of what it sends. */
export class SocketConnection implements ClientConnection {
  private readonly handler: ConnectionHandler;
  private readonly limiter: RateLimiter;
  /** Absent for a client that takes every message whole. */
  private readonly transfers:
    | { sender: TransferSender<EncodedMessage>; receiver: TransferReceiver<Upload> }
    | undefined;
  /** How many messages of each kind the client may still send outside its rate limit. */
  private exempt: { answers: number; models: number } = { answers: 0, models: 1 };
  private backlog = 0;
  private unparsedPackets = 0;

  constructor(
    private readonly socket: Socket,
    private readonly context: SocketContext,
    readonly id: string,
    readonly protocol: number,
  ) {
    this.handler = context.handler;
    this.limiter = new RateLimiter(MESSAGE_RATE, context.clock);
    const { transferVersion } = socket.handshake.auth;
    if (typeof transferVersion === 'number' && transferVersion >= TRANSFER_VERSION)
      this.transfers = this.openTransfers();
    socket.onAny((event: unknown, payload: unknown) => {
      this.unparsedPackets = 0;
      if (!socket.connected) return;
      if (event === TRANSFER_EVENT && this.transfers) this.receiveFrame(payload);
      else this.receive(event === MESSAGE_EVENT ? payload : undefined);
    });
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
      const upload = this.transfers?.receiver.open;
      if (upload) context.interrupted.keep(id, upload);
      if (messageOf(cause).includes('Max payload size exceeded'))
        this.handler.onInvalidMessage(this, this.tooLarge(), true);
      this.handler.onDisconnect(this, reason.endsWith('namespace disconnect'));
    });
  }

  get resumesTransfers(): boolean {
    return this.transfers !== undefined;
  }

  send(message: EncodedMessage, expectsAnswer = false): void {
    if (expectsAnswer) this.exempt = { answers: this.exempt.answers + 1, models: 1 };
    const sender = this.transfers?.sender;
    if (message.kind === 'finished') sender?.withdraw('work');
    if (sender === undefined) this.emit(MESSAGE_EVENT, message.bytes);
    else if (sender.queued > MAX_BACKLOG) this.socket.request.socket.destroy();
    else sender.send(message, REPLACED_KINDS.includes(message.kind));
  }

  disconnect(refusal: Refusal): void {
    this.emit(MESSAGE_EVENT, encode({ type: 'dismissed', refusal }));
    this.socket.disconnect(true);
  }

  private emit(event: string, payload: unknown): void {
    if (++this.backlog > MAX_BACKLOG) this.socket.request.socket.destroy();
    else this.socket.emit(event, payload);
  }

  private openTransfers(): SocketConnection['transfers'] {
    const { transferLimits, clock } = this.context;
    const sendFrame = (frame: TransferFrame): void => this.emit(TRANSFER_EVENT, frame);
    const sendWhole = ({ bytes }: EncodedMessage): void => this.emit(MESSAGE_EVENT, bytes);
    this.emit(TRANSFER_EVENT, { type: 'limits', version: TRANSFER_VERSION, ...transferLimits });
    return {
      sender: new TransferSender({ sendFrame, sendWhole, now: () => clock.now() }, transferLimits),
      receiver: new TransferReceiver({
        sendFrame,
        accept: (offer) => this.accept(offer),
        onProgress: (upload) => upload.received === upload.size && this.receive(upload),
        onCancel: ({ bytes }) => bytes.release(),
      }),
    };
  }

  private accept(offer: Offer): Upload {
    if (offer.size > this.handler.maxMessageBytes) throw new TransferError(this.tooLarge());
    if (this.exempt.answers === 0) throw new TransferError('it offered a long message that was not requested');
    return this.context.interrupted.resume(this.id, offer);
  }

  private receiveFrame(payload: unknown): void {
    const { sender, receiver } = this.transfers as NonNullable<SocketConnection['transfers']>;
    let cost = 0;
    try {
      const frame = readTransferFrame(payload);
      if (frame.type === 'ack') cost = sender.acknowledge(frame.serial, frame.offset) ? 0 : 1;
      else {
        // A transfer that ends in a message is counted as that message.
        if (frame.type === 'cancel') cost = 1 + (receiver.open?.received ?? 0) / BYTES_PER_MESSAGE;
        receiver.receive(frame);
        if (frame.type === 'chunk' && receiver.open && frame.bytes.length < MIN_CHUNK_BYTES) cost = 1;
      }
    } catch (error) {
      if (!(error instanceof TransferError)) throw error;
      this.handler.onInvalidMessage(this, error.message, true);
      this.socket.conn.close();
    }
    if (cost > 0 && !this.limiter.tryConsume(cost)) this.disconnect(TOO_FAST);
  }

  private receive(payload: unknown): void {
    const size = payload instanceof Upload ? payload.size : payload instanceof Uint8Array ? payload.length : 0;
    let message: ClientMessage | undefined;
    let parseError = '';
    try {
      message = this.decode(payload);
    } catch (error) {
      parseError = messageOf(error);
    }
    if (!this.withinRateLimit(message?.type, size)) this.disconnect(TOO_FAST);
    else if (message === undefined) this.handler.onInvalidMessage(this, parseError, false);
    else this.handler.onMessage(this, message, size);
  }

  private decode(payload: unknown): ClientMessage {
    const { spool, reader } = this.context;
    const { replyFields } = this.handler;
    if (payload instanceof Upload) return reader.read(payload.bytes, payload.size, replyFields);
    if (!(payload instanceof Uint8Array && payload.length > MAX_WHOLE_BYTES))
      return readClientMessage(payload, { replyFields });
    const spooled = spool.create();
    spooled.append(payload);
    return reader.read(spooled, payload.length, replyFields);
  }

  /** Each work message exempts one answer and one request for the model, so that fast rounds never hit the limit. */
  private withinRateLimit(type: ClientMessage['type'] | undefined, size: number): boolean {
    const kind = type === 'get-model' ? 'models' : 'answers';
    if (type !== 'ready' && type !== 'get-file' && this.exempt[kind] > 0) {
      this.exempt[kind]--;
      return true;
    }
    const bytes =
      type === 'get-model' ? this.handler.maxMessageBytes / maxReplyVectors(this.handler.replyFields) : size;
    return this.limiter.tryConsume(1 + bytes / BYTES_PER_MESSAGE);
  }

  private tooLarge(): string {
    return `its message is larger than the limit of ${this.handler.maxMessageBytes} bytes`;
  }
}
