import { randomUUID } from 'node:crypto';
import { messageOf } from '../../shared/errors.js';
import type { Refusal } from '../../shared/protocol/handshake.js';
import type { ClientMessage } from '../../shared/protocol/messages.js';
import type { Reply } from '../../shared/round/work.js';
import type { Admission, Hub, Link } from '../coordinator/hub.js';
import { LocalReplies, shapesOf } from '../federation/replies.js';
import type { Bus } from '../redis/bus.js';
import { Line } from '../redis/line.js';
import { type CoordinatorNote, fromCoordinator, type GatewayNote, type Question } from './notes.js';

const AWAY: Refusal = { code: 'busy', message: 'The gateway has lost its coordinator.', retry: true };

export interface RelayEvents {
  welcomed(relay: Relay, origins: readonly string[]): void;
  ended(reason: string): void;
}

function answerFrom(replies: LocalReplies, question: Question): Promise<Float64Array> {
  if (question.kind === 'dots') return replies.dots(question.part, question.vector);
  return question.kind === 'sum'
    ? replies.sum(question.part, question.coefficients)
    : replies.products(question.a, question.b);
}

/** A gateway's side of one line. It stands in for the coordinator toward the sockets, and keeps the replies' vectors. */
export class Relay implements Hub {
  maxMessageBytes = 0;
  readonly line: Line<GatewayNote, CoordinatorNote>;
  private weights = 0;
  private serial = 0;
  private readonly admissions: Map<number, (admission: Admission) => void> = new Map();
  private readonly links: Map<number, Link> = new Map();
  private readonly numbers: WeakMap<Link, number> = new WeakMap();
  private readonly slots: Map<number, Uint8Array> = new Map();
  private readonly held: Map<number, Reply> = new Map();

  constructor(
    bus: Bus,
    private readonly events: RelayEvents,
  ) {
    this.line = new Line(bus, randomUUID(), {
      schema: fromCoordinator,
      heard: (note) => this.heard(note),
      ended: (reason) => {
        for (const resolve of this.admissions.values()) resolve({ refusal: AWAY });
        events.ended(reason);
      },
    });
  }

  /** The credentials go as the JSON that they came as, so that no stranger's value can upset the line. */
  admit(auth: unknown, address: string): Promise<Admission> {
    const serial = ++this.serial;
    this.line.say({ type: 'admit', serial, auth: JSON.stringify(auth ?? null), address });
    return new Promise((resolve) => this.admissions.set(serial, resolve));
  }

  turnedAway(refusal: Refusal, address: string, id?: string): void {
    this.line.say({ type: 'turned-away', refusal, address, id });
  }

  connected(link: Link): void {
    this.links.set(++this.serial, link);
    this.numbers.set(link, this.serial);
    this.line.say({ type: 'connected', link: this.serial, id: link.id, protocol: link.protocol });
  }

  received(link: Link, message: ClientMessage, bytes: number): void {
    const from = { link: this.numberOf(link), bytes };
    if (message.type !== 'reply') {
      this.line.say({ type: 'message', ...from, message });
      return;
    }
    const { round, reply } = message;
    const { rows, loss, pool } = reply;
    this.held.set(++this.serial, reply);
    this.line.say({ type: 'reply', ...from, round, ticket: this.serial, rows, loss, pool, shapes: shapesOf(reply) });
  }

  unreadable(link: Link, reason: string, hungUp: boolean): void {
    this.line.say({ type: 'unreadable', link: this.numberOf(link), reason, hungUp });
  }

  disconnected(link: Link, forGood: boolean): void {
    this.links.delete(this.numberOf(link));
    this.line.say({ type: 'disconnected', link: this.numberOf(link), forGood });
  }

  private numberOf(link: Link): number {
    return this.numbers.get(link) as number;
  }

  private heard(note: CoordinatorNote): void {
    switch (note.type) {
      case 'welcome':
        [this.weights, this.maxMessageBytes] = [note.weights, note.maxMessageBytes];
        this.events.welcomed(this, note.origins);
        break;
      case 'admission':
        this.admissions.get(note.serial)?.(note.admission);
        this.admissions.delete(note.serial);
        break;
      case 'send': {
        if (note.slot !== undefined && note.bytes) this.slots.set(note.slot, note.bytes);
        const bytes = note.slot === undefined ? note.bytes : this.slots.get(note.slot);
        if (bytes) this.links.get(note.link)?.send(bytes, note.expectsAnswer);
        break;
      }
      case 'dismiss':
        this.links.get(note.link)?.dismiss(note.refusal);
        break;
      case 'ask':
        answerFrom(
          new LocalReplies(
            note.tickets.map((ticket) => this.replyOf(ticket)),
            this.weights,
          ),
          note.question,
        ).then(
          (values) => this.line.say({ type: 'answer', serial: note.serial, values }),
          (error: unknown) => this.line.close(messageOf(error)),
        );
        break;
      case 'release':
        for (const ticket of note.tickets) this.held.delete(ticket);
    }
  }

  private replyOf(ticket: number): Reply {
    const reply = this.held.get(ticket);
    if (reply === undefined) throw new Error('it asked about a reply that is not held');
    return reply;
  }
}
