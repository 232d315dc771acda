import type { Refusal } from '../../shared/protocol/handshake.js';
import type { ClientMessage } from '../../shared/protocol/messages.js';

export type Admission =
  { readonly id: string; readonly protocol: number } | { readonly id?: string; readonly refusal: Refusal };

/** One admitted connection, as the coordinator sees it. */
export interface Link {
  readonly id: string;
  readonly protocol: number;
  /** `expectsAnswer` lets the client send one large message without drawing on its rate limit. */
  send(bytes: Uint8Array, expectsAnswer?: boolean): void;
  /** Tells the client why, and ends the connection. */
  dismiss(refusal: Refusal): void;
}

/** The coordinator, as whatever holds the sockets sees it. */
export interface Hub {
  /** The largest message that an honest client sends. */
  readonly maxMessageBytes: number;
  admit(auth: unknown, address: string): Admission | Promise<Admission>;
  /** Notes a refusal, whoever decided it. */
  turnedAway(refusal: Refusal, address: string, id?: string): void;
  connected(link: Link): void;
  received(link: Link, message: ClientMessage, bytes: number): void;
  /** The client sent something that is no message. `hungUp` where that has cost it the connection. */
  unreadable(link: Link, reason: string, hungUp: boolean): void;
  /** `forGood` where the client said goodbye or was dismissed; otherwise the connection broke. */
  disconnected(link: Link, forGood: boolean): void;
}
