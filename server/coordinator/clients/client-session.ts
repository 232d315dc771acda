import type { ClientState } from '../../api-types.js';
import type { Clock, Timer } from '../time/clock.js';
import type { ClientConnection } from './connection.js';

/** A client is suspended after this many unanswered rounds, which bounds the work that queues up for a slow one. */
const MAX_UNANSWERED = 3;

/** Whether one client can be given work. A session outlasts the client's connections, but not the process. */
export class ClientSession {
  connection: ClientConnection | undefined;
  /** The client has said, on this connection, that it takes work. */
  ready = false;
  /** The client has been sent the `finished` message. */
  finishedSent = false;
  private unanswered = 0;
  private gracePeriod: Timer | undefined;
  private suspension: Timer | undefined;

  /** `onTimeout` is called when a grace period or a suspension ends by itself. */
  constructor(
    private readonly clock: Clock,
    private readonly onTimeout: () => void,
  ) {}

  /** The client could start work now. */
  get online(): boolean {
    return this.ready && this.suspension === undefined;
  }

  /** The client has lost its connection, and its grace period is running. */
  get reconnecting(): boolean {
    return this.gracePeriod !== undefined;
  }

  /** The client may be sampled for a round. */
  get available(): boolean {
    return this.online || this.reconnecting;
  }

  get state(): ClientState {
    if (this.ready) return this.online ? 'online' : 'late';
    if (this.reconnecting) return 'reconnecting';
    return this.connection === undefined ? 'offline' : 'not-ready';
  }

  setReady(ready: boolean): void {
    this.ready = ready;
    this.clearTimers();
  }

  /** A client that was online stays available for `graceMs`. */
  dropConnection(graceMs: number): void {
    const wasOnline = this.online;
    this.connection = undefined;
    if (this.ready || graceMs === 0) this.setReady(false);
    if (wasOnline && graceMs > 0) this.startGracePeriod(graceMs);
  }

  startGracePeriod(graceMs: number): void {
    this.gracePeriod?.cancel();
    this.gracePeriod = this.clock.setTimer(graceMs, () => {
      this.gracePeriod = undefined;
      this.onTimeout();
    });
  }

  /** Any answer, even a late one, ends a suspension. */
  recordAnswer(): void {
    this.unanswered = 0;
    this.suspension?.cancel();
    this.suspension = undefined;
  }

  /** A round closed without this client. One missed deadline, or several such rounds, suspends it. */
  recordAbsence(missedDeadline: boolean, suspensionMs: number): void {
    if (!this.online || (++this.unanswered < MAX_UNANSWERED && !missedDeadline)) return;
    this.suspension = this.clock.setTimer(suspensionMs, () => {
      this.suspension = undefined;
      this.onTimeout();
    });
  }

  clearTimers(): void {
    this.recordAnswer();
    this.gracePeriod?.cancel();
    this.gracePeriod = undefined;
  }
}
