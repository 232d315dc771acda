import type { Refusal } from '../../shared/protocol/handshake.js';
import type { ClientMessage, CoordinatorMessage } from '../../shared/protocol/messages.js';
import { type Answer, PARTS } from '../../shared/round/work.js';
import type { Coordinator } from './coordinator.js';
import { tellFinished } from './farewell.js';
import type { Admission, Hub, Link } from './hub.js';
import { Allowance } from './rates.js';
import type { RefusalReport } from './reports.js';

/** Room in a message for everything but its vectors. */
const ENVELOPE_BYTES = 64 * 1024;
const REFUSALS_KEPT = 100;

const REPLACED: Refusal = {
  code: 'replaced',
  message: 'The same client has connected from somewhere else.',
  retry: false,
};

/** The coordinator's side of the conversation with each client. */
export class Reception implements Hub {
  readonly maxMessageBytes: number;
  readonly refusals: RefusalReport[] = [];
  readonly refusalCounts: Map<string, number> = new Map();
  bytesIn = 0;
  /** Strangers must not be able to fill the disk with log lines. */
  private readonly logLines = new Allowance(100, 1);
  /** Refusals whose connection ended before the receipt could be sent. */
  private readonly owedReceipts: Map<string, CoordinatorMessage> = new Map();

  constructor(private readonly coordinator: Coordinator) {
    this.maxMessageBytes = PARTS.length * coordinator.federation.state.weights.byteLength + ENVELOPE_BYTES;
  }

  admit(auth: unknown, address: string): Admission {
    try {
      return this.coordinator.enrolment.admit(auth, address);
    } catch (error) {
      this.coordinator.stop(error);
      return { refusal: { code: 'busy', message: 'The coordinator cannot store the enrolment.', retry: true } };
    }
  }

  turnedAway({ code, message }: Refusal, address: string, id?: string): void {
    this.refusals.push({ time: Date.now(), address, id, code, message });
    if (this.refusals.length > REFUSALS_KEPT) this.refusals.shift();
    this.refusalCounts.set(code, (this.refusalCounts.get(code) ?? 0) + 1);
    if (this.logLines.take()) this.coordinator.logger.warn({ address, client: id, code }, 'connection refused');
  }

  connected(link: Link): void {
    const { roster, outbox, ledger, federation, run, logger } = this.coordinator;
    const { id, protocol } = link;
    const presence = roster.of(id);
    const earlier = presence.link;
    if (earlier) this.disconnected(earlier, false);
    earlier?.dismiss(REPLACED);
    presence.link = link;
    logger.info({ client: id }, 'client connected');

    const { briefing } = federation.setup;
    outbox.sendShared(link, `briefing ${protocol}`, {
      type: 'briefing',
      protocol,
      run,
      briefing,
    } as CoordinatorMessage);
    if (this.coordinator.over) {
      tellFinished(this.coordinator, presence);
      return;
    }
    outbox.send(link, this.coordinator.statusMessage());
    outbox.send(link, { type: 'weight', round: ledger.committed.round, weight: ledger.weightOf(id) });
    const receipt = this.owedReceipts.get(id);
    if (receipt) outbox.send(link, receipt);
    this.owedReceipts.delete(id);
  }

  received(link: Link, message: ClientMessage, bytes: number): void {
    const { roster, outbox, ledger } = this.coordinator;
    if (roster.of(link.id).link !== link) return;
    this.bytesIn += bytes;
    if (message.type === 'ready') this.setReady(link.id, message.ready);
    else if (message.type === 'reply') this.answer(link, message.round, { reply: message.reply });
    else if (message.type === 'decline') this.answer(link, message.round, { declined: message.reason });
    else {
      const { round, model, threshold } = ledger.committed;
      outbox.sendShared(link, `model ${round}`, { type: 'model', round, weights: model, threshold });
    }
  }

  unreadable(link: Link, reason: string, hungUp: boolean): void {
    const { roster, rounds, outbox, ledger, logger } = this.coordinator;
    if (roster.of(link.id).link !== link) return;
    const round = ledger.committed.round + 1;
    const receipt: CoordinatorMessage = { type: 'receipt', round, verdict: 'refused', reason };
    roster.noteProblem(link.id, { round, kind: 'refused', reason });
    rounds.dismiss(link.id, 'refused', reason);
    if (hungUp) this.owedReceipts.set(link.id, receipt);
    else outbox.send(link, receipt);
    if (this.logLines.take()) logger.warn({ client: link.id, round, reason }, 'message refused');
  }

  disconnected(link: Link, forGood: boolean): void {
    const { roster, graceMs, logger } = this.coordinator;
    const presence = roster.of(link.id);
    if (presence.link !== link) return;
    presence.unlink(forGood ? 0 : graceMs);
    logger.info({ client: link.id, forGood }, 'client disconnected');
    this.coordinator.mayHaveLeft(link.id);
  }

  private setReady(id: string, ready: boolean): void {
    const { roster, rounds, changes } = this.coordinator;
    if (ready && !roster.of(id).ready) {
      roster.arrived(id);
      rounds.offer(id);
      changes.notify();
    } else if (!ready) {
      roster.of(id).setReady(false);
      rounds.dismiss(id, 'absent', 'it is not ready');
    }
  }

  private answer(link: Link, round: number, outcome: Answer): void {
    const { rounds, outbox, logger } = this.coordinator;
    const verdict = rounds.answer(link.id, round, outcome);
    const reason = verdict.kind === 'counted' ? undefined : verdict.reason;
    outbox.send(link, { type: 'receipt', round, verdict: verdict.kind, reason });
    if (verdict.kind === 'refused' && this.logLines.take()) {
      logger.warn({ client: link.id, round, reason }, 'reply refused');
    }
  }
}
