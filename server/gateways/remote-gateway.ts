import type { Coordinator } from '../coordinator/coordinator.js';
import type { Link } from '../coordinator/hub.js';
import { RepliesLostError, type ReplyHolder, type ReplyQueries } from '../federation/replies.js';
import type { Round } from '../federation/round.js';
import type { Bus } from '../redis/bus.js';
import { Line } from '../redis/line.js';
import { type CoordinatorNote, fromGateway, type GatewayNote, type Question } from './notes.js';

/** A round has a few kinds of work, besides the briefing and the model. */
const SLOTS = 6;
const SHARED_FROM_BYTES = 512;

/** The coordinator's side of one line: a gateway's clients as links, and the replies that it holds. */
export class RemoteGateway implements ReplyHolder {
  readonly line: Line<CoordinatorNote, GatewayNote>;
  private readonly links: Map<number, Link> = new Map();
  private readonly slots: WeakRef<Uint8Array>[] = [];
  private slotsFilled = 0;
  private readonly questions: Map<number, (values: Float64Array | undefined) => void> = new Map();
  private serial = 0;
  private counted: { round?: Round; tickets: number[] } = { tickets: [] };
  private lost = false;

  constructor(
    bus: Bus,
    name: string,
    private readonly coordinator: Coordinator,
    onEnd: (reason: string) => void,
  ) {
    this.line = new Line(bus, name, {
      schema: fromGateway,
      heard: (note) => this.heard(note),
      ended: (reason) => {
        this.lost = true;
        for (const settle of this.questions.values()) settle(undefined);
        for (const link of this.links.values()) coordinator.reception.disconnected(link, false);
        onEnd(reason);
      },
    });
  }

  queries(tickets: readonly number[]): ReplyQueries {
    const ask = async (question: Question): Promise<Float64Array> => {
      const serial = ++this.serial;
      this.line.say({ type: 'ask', serial, tickets: [...tickets], question });
      const values = this.lost
        ? undefined
        : await new Promise<Float64Array | undefined>((settle) => this.questions.set(serial, settle));
      this.questions.delete(serial);
      if (values === undefined) throw new RepliesLostError();
      return values;
    };
    return {
      dots: (part, vector) => ask({ kind: 'dots', part, vector }),
      products: (a, b) => ask({ kind: 'products', a, b }),
      sum: (part, coefficients) => ask({ kind: 'sum', part, coefficients: Float64Array.from(coefficients) }),
    };
  }

  /** Lets the gateway drop the replies that counted, once their round is over. */
  release(next?: Round): void {
    if (this.counted.tickets.length > 0) this.line.say({ type: 'release', tickets: this.counted.tickets });
    this.counted = { round: next, tickets: [] };
  }

  private heard(note: GatewayNote): void {
    const { reception } = this.coordinator;
    if (note.type === 'admit') {
      this.line.say({
        type: 'admission',
        serial: note.serial,
        admission: reception.admit(JSON.parse(note.auth), note.address),
      });
    } else if (note.type === 'turned-away') reception.turnedAway(note.refusal, note.address, note.id);
    else if (note.type === 'answer') this.questions.get(note.serial)?.(note.values);
    else if (note.type === 'connected') reception.connected(this.createLink(note.link, note.id, note.protocol));
    else {
      const link = this.links.get(note.link);
      if (link === undefined) throw new Error('it named a connection that is not open');
      if (note.type === 'message') reception.received(link, note.message, note.bytes);
      else if (note.type === 'reply') this.receiveReply(link, note);
      else if (note.type === 'unreadable') reception.unreadable(link, note.reason, note.hungUp);
      else if (this.links.delete(note.link)) reception.disconnected(link, note.forGood);
    }
  }

  private receiveReply(
    link: Link,
    { round, bytes, ticket, rows, loss, pool, shapes }: Extract<GatewayNote, { type: 'reply' }>,
  ): void {
    const reply = { rows, loss, pool, shapes, elsewhere: { holder: this, ticket } };
    const { open } = this.coordinator.rounds;
    this.coordinator.reception.received(link, { type: 'reply', round, reply }, bytes);
    const ending = open?.outcomes.get(link.id);
    if (ending?.kind === 'counted' && ending.reply === reply) {
      if (this.counted.round !== open) this.release(open);
      this.counted.tickets.push(ticket);
    } else this.line.say({ type: 'release', tickets: [ticket] });
  }

  private createLink(number: number, id: string, protocol: number): Link {
    const link: Link = {
      id,
      protocol,
      send: (bytes, expectsAnswer) =>
        this.line.say({ type: 'send', link: number, expectsAnswer, ...this.share(bytes) }),
      dismiss: (refusal) => this.line.say({ type: 'dismiss', link: number, refusal }),
    };
    this.links.set(number, link);
    return link;
  }

  private share(bytes: Uint8Array): { bytes?: Uint8Array; slot?: number } {
    if (bytes.length < SHARED_FROM_BYTES) return { bytes };
    const known = this.slots.findIndex((slot) => slot.deref() === bytes);
    if (known >= 0) return { slot: known };
    const slot = this.slotsFilled++ % SLOTS;
    this.slots[slot] = new WeakRef(bytes);
    return { bytes, slot };
  }
}
