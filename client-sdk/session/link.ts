import { io, type Socket } from 'socket.io-client';
import { codeOf, messageOf, SteelyardError } from '../../shared/errors.js';
import { encode } from '../../shared/protocol/codec.js';
import { type Credentials, type Refusal, refusalSchema } from '../../shared/protocol/handshake.js';
import {
  type ClientMessage,
  type CoordinatorMessage,
  MESSAGE_EVENT,
  readCoordinatorMessage,
} from '../../shared/protocol/messages.js';
import { printable } from '../../shared/text.js';
import { retryDelayMs } from './backoff.js';

const CONNECT_TIMEOUT_MS = 20_000;
/** A connection that ends sooner counts as a failure, so that a fault which recurs at once is not hammered. */
const STEADY_MS = 1000;
const CERTIFICATE_FAULT = /CERT|UNABLE_TO_VERIFY_LEAF_SIGNATURE/;

/** The coordinator turned this client away for good. `code` says why, such as `token`, `id-taken` or `replaced`. */
export class RefusedError extends SteelyardError {
  override readonly name: string = 'RefusedError';
  readonly code: string;

  constructor({ code, message }: Refusal) {
    super(printable(message));
    this.code = code;
  }
}

export interface LinkOptions {
  readonly address: URL;
  readonly credentials: Credentials;
  readonly socketOptions?: object;
  readonly offlineTimeoutMs?: number;
  onMessage(message: CoordinatorMessage): void;
  /** The connection is lost or could not be made, and will be tried again. */
  onDown(reason: string): void;
  onFatal(error: unknown): void;
}

/** A connection to the coordinator that mends itself. Nothing is queued across connections. */
export class Link {
  private socket: Socket | undefined;
  private retry: ReturnType<typeof setTimeout> | undefined;
  private patience: ReturnType<typeof setTimeout> | undefined;
  private failures = 0;
  private changedAt: number = performance.now();
  private up = false;
  private lastReason = 'it does not answer';

  constructor(private readonly options: LinkOptions) {
    this.startPatience();
    this.connect();
  }

  /** Returns the bytes sent: 0 while the link is down. */
  send(message: ClientMessage, mayPack = false): number {
    if (!this.up || !this.socket?.connected) return 0;
    const bytes = encode(message, mayPack);
    this.socket.emit(MESSAGE_EVENT, bytes);
    return bytes.length;
  }

  close(): void {
    clearTimeout(this.retry);
    clearTimeout(this.patience);
    this.hangUp();
  }

  private connect(): void {
    const { address, credentials, socketOptions } = this.options;
    // socket.io's own reconnection stops at a refusal, even a passing one, and replays what was sent meanwhile.
    this.socket = io(address.origin, {
      ...socketOptions,
      path: `${address.pathname}socket.io/`,
      transports: ['websocket'],
      auth: credentials,
      forceNew: true,
      reconnection: false,
      timeout: CONNECT_TIMEOUT_MS,
    })
      .on(MESSAGE_EVENT, (bytes: unknown) => this.receive(bytes))
      .on('connect_error', (error: Error) => this.failed(error))
      .on('disconnect', () => this.lost('the connection was lost'));
  }

  private receive(bytes: unknown): void {
    try {
      const message = readCoordinatorMessage(bytes);
      if (message.type === 'dismissed') return void this.refused(message.refusal);
      if (!this.up) {
        clearTimeout(this.patience);
        this.up = true;
        this.changedAt = performance.now();
      }
      this.options.onMessage(message);
    } catch (error) {
      this.options.onFatal(error);
    }
  }

  private failed(error: Error & { data?: unknown; description?: { error?: unknown } }): void {
    const refusal = refusalSchema.safeParse(error.data);
    const cause = error.description?.error;
    if (refusal.success) this.refused(refusal.data);
    else if (CERTIFICATE_FAULT.test(codeOf(cause) ?? '')) {
      const problem = `The certificate of ${this.options.address.host} is not trusted: ${printable(messageOf(cause))}.`;
      this.options.onFatal(new SteelyardError(`${problem} Give a private authority with --ca.`, { cause }));
    } else if (cause === undefined || codeOf(cause) === 'ECONNREFUSED') this.lost('it does not answer');
    else this.lost(printable(messageOf(cause)));
  }

  private refused(refusal: Refusal): void {
    if (refusal.retry) this.lost(printable(refusal.message));
    else this.options.onFatal(new RefusedError(refusal));
  }

  private lost(reason: string): void {
    const now = performance.now();
    if (this.up) {
      if (now - this.changedAt >= STEADY_MS) this.failures = 0;
      this.changedAt = now;
      this.startPatience();
    }
    this.hangUp();
    this.lastReason = reason.replace(/\.$/, '');
    this.retry = setTimeout(() => this.connect(), retryDelayMs(this.failures++, now - this.changedAt, Math.random()));
    this.options.onDown(this.lastReason);
  }

  private hangUp(): void {
    this.up = false;
    this.socket?.off().disconnect();
    this.socket = undefined;
  }

  private startPatience(): void {
    const { offlineTimeoutMs, address, onFatal } = this.options;
    // Timers overflow at 2^31 ms, and would fire at once.
    if (offlineTimeoutMs === undefined || offlineTimeoutMs >= 2 ** 31) return;
    this.patience = setTimeout(() => {
      const seconds = offlineTimeoutMs / 1000;
      onFatal(
        new SteelyardError(`The coordinator at ${address} was out of reach for ${seconds} s: ${this.lastReason}.`),
      );
    }, offlineTimeoutMs);
  }
}
