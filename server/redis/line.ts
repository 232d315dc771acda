import type * as z from 'zod';
import { messageOf } from '../../shared/errors.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import type { Bus, Envelope } from './bus.js';

export const BEAT_MS = 1000;
/** Counted in this process's own beats, so that a stall here is not taken for silence there. */
const MAX_SILENT_BEATS = 10;
const END = -1;

export interface LineEnd<Heard> {
  readonly schema: z.ZodType<Heard>;
  heard(note: Heard): void;
  ended(reason: string): void;
}

/** Notes between one gateway and the coordinator. They arrive in order and without gaps, or else the line ends. */
export class Line<Said, Heard> {
  private unsent: Said[] = [];
  private sent = 0;
  private expected = 0;
  private silentBeats = 0;
  private reading: Promise<void> = Promise.resolve();
  private open = true;

  constructor(
    private readonly bus: Bus,
    readonly name: string,
    private readonly end: LineEnd<Heard>,
  ) {}

  /** Tells the other side that a line of its is not known here. */
  static disown(bus: Bus, { line, number }: Envelope): void {
    if (number !== END) bus.post(line, END);
  }

  /** Notes of one turn of the event loop travel together. */
  say(note: Said): void {
    if (this.unsent.push(note) === 1) setImmediate(() => this.flush());
  }

  /** Until the other side has answered, a beat repeats the opening, which is the empty envelope 0. */
  beat(): void {
    if (this.expected === 0) {
      this.bus.post(this.name, 0, encode([]));
      this.sent = 1;
    } else if (++this.silentBeats > MAX_SILENT_BEATS) this.close('it fell silent');
    else this.flush();
  }

  receive(envelope: Envelope): void {
    this.silentBeats = 0;
    const { number } = envelope;
    if (number !== END && number < this.expected) return;
    const inTurn = number === this.expected++;
    const read = async (): Promise<void> => {
      if (!inTurn) throw new Error(number === END ? 'it closed the line' : 'Redis lost a message');
      const payload = await this.bus.payloadOf(envelope);
      if (payload === undefined) throw new Error('Redis lost a message');
      for (const note of this.end.schema.array().parse(decode(payload))) if (this.open) this.end.heard(note);
    };
    this.reading = this.reading.then(read).catch((error: unknown) => this.close(messageOf(error)));
  }

  close(reason: string): void {
    if (!this.open) return;
    if (this.unsent.length > 0) this.flush();
    this.open = false;
    this.bus.post(this.name, END);
    this.end.ended(reason);
  }

  private flush(): void {
    if (this.open) this.bus.post(this.name, this.sent++, encode(this.unsent));
    this.unsent = [];
  }
}
