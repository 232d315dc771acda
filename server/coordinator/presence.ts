import { after } from './changes.js';
import type { Link } from './hub.js';
import type { ClientState } from './reports.js';

/** Work that a client may leave unanswered before it gets no more, which bounds what queues up for a slow one. */
const MAX_UNANSWERED = 3;

/** Whether one client can be given work. Its identity and weight are elsewhere, and outlast every connection. */
export class Presence {
  link: Link | undefined;
  /** It has said on this connection that it takes work. */
  ready = false;
  /** It has been told that the run is over. */
  told = false;
  private unanswered = 0;
  private grace: NodeJS.Timeout | undefined;
  private rest: NodeJS.Timeout | undefined;

  /** `onLapse` is called when a grace or a rest runs out. */
  constructor(private readonly onLapse: () => void) {}

  /** It could start work now. */
  get present(): boolean {
    return this.ready && this.rest === undefined;
  }

  /** It is not ready, but may be back in a moment. */
  get expected(): boolean {
    return this.grace !== undefined;
  }

  get drawable(): boolean {
    return this.present || this.expected;
  }

  get state(): ClientState {
    if (this.ready) return this.present ? 'online' : 'late';
    if (this.expected) return 'reconnecting';
    return this.link === undefined ? 'offline' : 'not-ready';
  }

  setReady(ready: boolean): void {
    this.ready = ready;
    this.clearTimers();
  }

  /** The connection is gone. A client that was taking work keeps its place for `graceMs`. */
  unlink(graceMs: number): void {
    const wasPresent = this.present;
    this.link = undefined;
    if (this.ready || graceMs === 0) this.setReady(false);
    if (wasPresent && graceMs > 0) this.expect(graceMs);
  }

  expect(milliseconds: number): void {
    clearTimeout(this.grace);
    this.grace = after(milliseconds, () => {
      this.grace = undefined;
      this.onLapse();
    }).unref();
  }

  answered(): void {
    this.unanswered = 0;
    clearTimeout(this.rest);
    this.rest = undefined;
  }

  /** It let a round close without it. After a missed deadline, or several rounds, it rests until it answers. */
  missed(deadline: boolean, restMs: number): void {
    if (!this.present || (++this.unanswered < MAX_UNANSWERED && !deadline)) return;
    this.rest = after(restMs, () => {
      this.rest = undefined;
      this.onLapse();
    }).unref();
  }

  clearTimers(): void {
    this.answered();
    clearTimeout(this.grace);
    this.grace = undefined;
  }
}
