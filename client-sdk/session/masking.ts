// Loaded only for a task with secure aggregation.
import { SteelyardError } from '../../shared/errors.js';
import type { Answer, Work } from '../../shared/round/work.js';
import { MaskedReply } from '../../shared/secure-aggregation/masked-reply.js';
import type { MaskingAnswer } from '../../shared/secure-aggregation/messages.js';
import { maskedWork } from '../../shared/secure-aggregation/reported-numbers.js';
import { secureAggregationSettings } from '../../shared/secure-aggregation/settings.js';
import { describeMasking } from '../../shared/secure-aggregation/wording.js';
import type { DeviceStore } from '../state/store.js';
import { StoredSumLedger } from '../state/sum-ledger.js';
import type { Emitter } from './emitter.js';

/** A device's side of secure aggregation. It keeps the latest reply's vectors, and all secrets, in memory alone. */
export class Masking {
  /** 0 until the first briefing. */
  private minClients = 0;
  private reply: MaskedReply | undefined;
  private last: { readonly serial: number; readonly answer: Promise<MaskingAnswer> } | undefined;

  private constructor(
    private readonly ledger: StoredSumLedger,
    private readonly events: Emitter,
  ) {}

  static async open(store: DeviceStore, id: string, events: Emitter): Promise<Masking> {
    if (globalThis.crypto?.subtle === undefined) {
      throw new SteelyardError('This run uses secure aggregation, for which a browser needs a page served over HTTPS.');
    }
    return new Masking(await StoredSumLedger.load(store, id), events);
  }

  /** Takes the settings of a briefing. None may be weaker than those that the owner was told of. */
  brief(settings: unknown): this {
    const { data } = secureAggregationSettings.safeParse(settings);
    if (!data) throw new SteelyardError("This release does not accept the run's settings for secure aggregation.");
    if (data.minClients < this.minClients) {
      throw new SteelyardError(
        `The run's masked sums may now cover as few as ${data.minClients} clients, and not ${this.minClients}. Join again to accept that.`,
      );
    }
    if (this.minClients === 0) {
      this.events.emit('note', `This device masks its updates. The coordinator sees ${describeMasking(data)}.`);
    }
    this.minClients = data.minClients;
    return this;
  }

  accept(work: Work): Work {
    return maskedWork(work, work.dual);
  }

  /** What may be sent in place of this answer. It ends any sum that is under way. */
  keep(work: Work, answer: Answer): Answer {
    this.last = undefined;
    this.reply = undefined;
    if (!('reply' in answer)) return answer;
    this.reply = new MaskedReply(answer.reply, work, this.minClients, this.ledger.forRound(work.round));
    return { reply: this.reply.numbers };
  }

  /** A request that comes again, as after a reconnection, gets the answer that it had. */
  async answer({ round, serial, body }: { round: number; serial: number; body?: unknown }): Promise<MaskingAnswer> {
    if (this.reply?.work.round !== round) return { refused: 'it no longer has the vectors of this round' };
    if (this.last?.serial !== serial) this.last = { serial, answer: this.reply.answer(body) };
    return this.last.answer;
  }
}
