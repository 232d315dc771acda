import { io, type Socket } from 'socket.io-client';
import { codeOf, messageOf, SteelyardError } from '../../shared/errors.js';
import { encode } from '../../shared/protocol/codec.js';
import {
  type Credentials,
  type Refusal,
  refusalSchema,
  TRANSFER_EVENT,
  TRANSFER_VERSION,
} from '../../shared/protocol/handshake.js';
import {
  type ClientMessage,
  type CoordinatorMessage,
  MESSAGE_EVENT,
  readCoordinatorMessage,
} from '../../shared/protocol/messages.js';
import type { TransferLimits } from '../../shared/protocol/transfers.js';
import { printable } from '../../shared/text.js';
import type { TransferProgress } from '../api.js';
import type { Head } from '../platform.js';
import { deepEqual } from './deep-equal.js';
import type { TransferConnection, Transfers } from './transfers.js';

const CONNECT_TIMEOUT_MS = 20_000;
/** A connection that ends sooner counts as a failure, so that the backoff still grows when every connection drops at once. */
const STABLE_CONNECTION_MS = 1000;
const FIRST_RETRY_MS = 200;
const SHORT_OUTAGE_RETRY_MS = 1500;
const LONG_OUTAGE_RETRY_MS = 15_000;
export const CERTIFICATE_ERROR: RegExp = /CERT|UNABLE_TO_VERIFY_LEAF_SIGNATURE/;

/** The coordinator refused this client permanently. `code` says why, such as `token`, `id-taken` or `replaced`. */
export class RefusedError extends SteelyardError {
  override readonly name: string = 'RefusedError';
  readonly code: string;

  constructor({ code, message }: Refusal) {
    super(printable(message));
    this.code = code;
  }
}

/**
 * The wait before the next attempt. It stays short through a restart, and after that grows to a twentieth of the
 * outage so far. `jitter`, from 0 to 1, keeps clients from all reconnecting at once.
 */
export function retryDelayMs(failures: number, outageMs: number, jitter: number): number {
  const ceiling = Math.min(Math.max(SHORT_OUTAGE_RETRY_MS, outageMs / 20), LONG_OUTAGE_RETRY_MS);
  return (Math.min(FIRST_RETRY_MS * 2 ** failures, ceiling) * (1 + jitter)) / 2;
}

export interface CoordinatorConnectionOptions {
  readonly address: URL;
  /** Asked for on each attempt. */
  credentials(): Credentials;
  readonly socketOptions?: object;
  readonly head?: Head;
  readonly offlineTimeoutMs?: number;
  onMessage(message: CoordinatorMessage): void;
  onTransfer(progress: TransferProgress): void;
  /** The connection is lost or could not be made, and will be tried again. */
  onDisconnect(reason: string): void;
  onFatal(error: unknown): void;
}

/**
 * A socket to the coordinator that reconnects with backoff. Nothing is queued across connections, but a long message
 * that is sent again goes on from where it stopped.
 */
export class CoordinatorConnection {
  private socket: Socket | undefined;
  private retryTimer: ReturnType<typeof setTimeout> | undefined;
  private offlineTimer: ReturnType<typeof setTimeout> | undefined;
  private failures = 0;
  private changedAt: number = performance.now();
  private isConnected = false;
  private lastReason = 'it does not answer';
  /** Aborted once the address has proved right, or the connection is closed. */
  private readonly diagnosing = new AbortController();
  private diagnosis: string | undefined;
  private transferVersion: number | undefined = TRANSFER_VERSION;
  private transfers: Promise<Transfers | undefined> | undefined;
  /** Present on a connection whose other end takes transfers. */
  private chunking: { readonly limits: TransferLimits; connection?: TransferConnection } | undefined;
  /** The latest long message, which is not encoded again for each connection. */
  private upload: { readonly message: ClientMessage; readonly bytes: Uint8Array } | undefined;
  /** With this in its address, a load balancer can send each of this client's connections to the same gateway. */
  private readonly route: string = Math.random().toString(36).slice(2);

  constructor(private readonly options: CoordinatorConnectionOptions) {
    this.startOfflineTimer();
    this.connect();
  }

  /** Returns the bytes sent: 0 while disconnected. */
  send(message: ClientMessage, mayPack = false): number {
    if (!this.isConnected || !this.socket?.connected) return 0;
    const bytes = this.upload && deepEqual(message, this.upload.message) ? this.upload.bytes : encode(message, mayPack);
    if (this.chunking && bytes.length > this.chunking.limits.wholeBytes) {
      this.upload = { message, bytes };
      this.withTransfers((transfers) => this.upload?.bytes === bytes && transfers.upload(message.type, bytes));
    } else this.socket.emit(MESSAGE_EVENT, bytes);
    return bytes.length;
  }

  /** Gives up the long message that is being sent, unless it belongs to the round `except`. */
  cancelUpload(except?: number): void {
    if (this.upload && 'round' in this.upload.message && this.upload.message.round === except) return;
    this.upload = undefined;
    void this.transfers?.then((transfers) => transfers?.cancelUpload());
  }

  close(): void {
    this.diagnosing.abort();
    clearTimeout(this.retryTimer);
    clearTimeout(this.offlineTimer);
    this.disconnect();
    this.upload = this.transfers = undefined;
  }

  private connect(): void {
    const { address, credentials, socketOptions } = this.options;
    // socket.io's own reconnection stops at a refusal, even a temporary one, and replays what was sent meanwhile.
    this.socket = io(address.origin, {
      ...socketOptions,
      path: `${address.pathname}socket.io/`,
      transports: ['websocket'],
      auth: { ...credentials(), transferVersion: this.transferVersion },
      query: { route: this.route },
      forceNew: true,
      reconnection: false,
      timeout: CONNECT_TIMEOUT_MS,
    })
      .on(MESSAGE_EVENT, (bytes: unknown) => this.receive(bytes))
      .on(TRANSFER_EVENT, (frame: unknown) => this.receiveFrame(frame))
      .on('connect_error', (error: Error) => this.onConnectError(error))
      .on('disconnect', () => this.scheduleReconnect('the connection was lost'));
  }

  private receive(bytes: unknown): void {
    this.stopDiagnosing();
    try {
      const message = readCoordinatorMessage(bytes);
      if (message.type === 'dismissed') return void this.onRefusal(message.refusal);
      this.markConnected();
      this.options.onMessage(message);
    } catch (error) {
      this.options.onFatal(error);
    }
  }

  private markConnected(): void {
    if (this.isConnected) return;
    clearTimeout(this.offlineTimer);
    this.isConnected = true;
    this.changedAt = performance.now();
  }

  private receiveFrame(frame: unknown): void {
    this.stopDiagnosing();
    if (this.chunking === undefined) this.chunking = { limits: Object(frame) };
    else {
      this.markConnected();
      this.withTransfers((transfers) => transfers.receive(frame));
    }
  }

  /** Loads the code for transfers when it is first needed. A page that cannot goes on with whole messages. */
  private withTransfers(use: (connection: TransferConnection) => void): void {
    const { socket, chunking } = this;
    const { onMessage, onTransfer, onFatal } = this.options;
    // A connection that carried a chunk was no failure, however soon it broke.
    const onChunk = (): void => {
      this.failures = 0;
    };
    this.transfers ??= import('./transfers.js').then(
      ({ Transfers }) => new Transfers({ decode: readCoordinatorMessage, onMessage, onProgress: onTransfer, onChunk }),
      () => (this.transferVersion = undefined),
    );
    this.transfers
      .then((transfers) => {
        if (chunking === undefined || chunking !== this.chunking) return;
        if (transfers === undefined) return this.scheduleReconnect('a script could not be loaded');
        chunking.connection ??= transfers.connect((frame) => socket?.emit(TRANSFER_EVENT, frame), chunking.limits);
        use(chunking.connection);
      })
      .catch(onFatal);
  }

  private onConnectError(error: Error & { data?: unknown; description?: { error?: unknown } }): void {
    const refusal = refusalSchema.safeParse(error.data);
    const cause = error.description?.error;
    if (refusal.success) this.onRefusal(refusal.data);
    else if (CERTIFICATE_ERROR.test(codeOf(cause) ?? '')) {
      const problem = `The certificate of ${this.options.address.host} is not trusted: ${printable(messageOf(cause))}.`;
      this.options.onFatal(
        new SteelyardError(
          `${problem} If a private certificate authority signed it, give that authority's PEM file with --ca.`,
          { cause },
        ),
      );
    } else if (codeOf(cause) === 'ECONNREFUSED') this.scheduleReconnect('it does not answer');
    else {
      void this.diagnose();
      this.scheduleReconnect(this.diagnosis ?? (cause ? printable(messageOf(cause)) : 'it does not answer'));
    }
  }

  private stopDiagnosing(): void {
    this.diagnosing.abort();
    this.diagnosis = undefined;
  }

  /** Looks for a mistake in the address beside the retries, and less often as they go on. */
  private async diagnose(): Promise<void> {
    const { address, head, onFatal } = this.options;
    const { signal } = this.diagnosing;
    if (signal.aborted || !Number.isInteger(Math.log2(this.failures + 1))) return;
    // A page may have this code from the coordinator, and then cannot load it during an outage.
    const found = await import('./diagnose.js')
      .then(({ diagnose }) => diagnose(address, signal, head))
      .catch(() => undefined);
    if (signal.aborted) return;
    this.diagnosis = found?.problem;
    if (found?.isCertain) onFatal(new SteelyardError(`Cannot join ${address}: ${found.problem}`));
  }

  private onRefusal(refusal: Refusal): void {
    this.stopDiagnosing();
    if (refusal.retry) this.scheduleReconnect(printable(refusal.message));
    else this.options.onFatal(new RefusedError(refusal));
  }

  private scheduleReconnect(reason: string): void {
    const now = performance.now();
    if (this.isConnected) {
      if (now - this.changedAt >= STABLE_CONNECTION_MS) this.failures = 0;
      this.changedAt = now;
      this.startOfflineTimer();
    }
    this.disconnect();
    this.lastReason = reason.replace(/\.$/, '');
    this.retryTimer = setTimeout(
      () => this.connect(),
      retryDelayMs(this.failures++, now - this.changedAt, Math.random()),
    );
    this.options.onDisconnect(this.lastReason);
  }

  private disconnect(): void {
    this.isConnected = false;
    this.socket?.off().disconnect();
    this.socket = this.chunking = undefined;
  }

  private startOfflineTimer(): void {
    const { offlineTimeoutMs, address, onFatal } = this.options;
    // Timers overflow at 2^31 ms, and would fire at once.
    if (offlineTimeoutMs === undefined || offlineTimeoutMs >= 2 ** 31) return;
    this.offlineTimer = setTimeout(() => {
      const seconds = offlineTimeoutMs / 1000;
      onFatal(
        new SteelyardError(`The coordinator at ${address} was out of reach for ${seconds} s: ${this.lastReason}.`),
      );
    }, offlineTimeoutMs);
  }
}
