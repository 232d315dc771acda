import type { Answer } from '../../../shared/round/work.js';
import type { Participation } from '../../../shared/task/participation.js';
import { quotedList } from '../../../shared/text.js';
import type { Candidates } from '../../federation/cohort.js';
import type { Federation } from '../../federation/federation.js';
import type { Receipt, Round } from '../../federation/round.js';
import { describeMissedQuorum, MISSED_DEADLINE } from '../../federation/round.js';
import type { Transport } from '../../federation/run-rounds.js';
import { fixedWeights } from '../../run/task-checks.js';
import type { ClientManager } from '../clients/client-manager.js';
import type { MessageSender } from '../clients/message-sender.js';
import type { Clock } from '../time/clock.js';
import type { Waiter } from '../time/waiter.js';
import { MaskingExchange } from './masking-exchange.js';

/** A round that missed its quorum is retried after a delay that doubles between these bounds. */
const MIN_RETRY_MS = 250;
const MAX_RETRY_MS = 10_000;
/** A silent client is suspended for this many round deadlines. */
const SUSPENSION_DEADLINES = 4;

export interface SocketTransportDependencies {
  readonly federation: Federation;
  readonly minClients: number;
  readonly clients: ClientManager;
  readonly sender: MessageSender;
  readonly waiter: Waiter;
  readonly clock: Clock;
}

/** Carries rounds to connected clients. It decides when a round may open, and how long each client is awaited. */
export class SocketTransport implements Transport {
  /** The round that is accepting replies. */
  openRound: Round | undefined;
  /** Why no round can open. Clients are told this. */
  waitReason: string | undefined;
  /** The same, with clients' ids and their own reasons. Only the operator sees it. */
  waitDetails: string | undefined;
  /** When the latest round opened, and when it stopped accepting replies. */
  readonly times: { opened: number; settled: number } = { opened: 0, settled: 0 };
  readonly keepers: MaskingExchange;
  private readonly participation: Participation;
  /** An asynchronous round that has closed. It keeps what arrives for the next one. */
  private closedRound: Round | undefined;
  /** When the work of each round is due, for the rounds that have any unfinished. */
  private readonly deadlines: Map<number, number> = new Map();
  private retryMs: number = MIN_RETRY_MS;
  private pauseRequested = false;

  constructor(private readonly deps: SocketTransportDependencies) {
    this.participation = deps.federation.context.task.participation;
    const deadlineMs = 1000 * this.participation.deadlineSeconds;
    this.keepers = new MaskingExchange({ ...deps, deadlineMs, suspensionMs: SUSPENSION_DEADLINES * deadlineMs });
  }

  /** The round that knows who is at work. */
  get currentRound(): Round | undefined {
    return this.openRound ?? this.closedRound;
  }

  get paused(): boolean {
    return this.pauseRequested;
  }

  set paused(paused: boolean) {
    this.pauseRequested = paused;
    this.deps.waiter.notify();
  }

  async beforeRound(): Promise<void> {
    const { waiter, clients, federation } = this.deps;
    // The waiter first checks in the next turn of the event loop, and a status request may come before that.
    this.waitReason = this.findWaitReason();
    await waiter.until(() => {
      this.waitReason = this.findWaitReason();
      return this.waitReason === undefined;
    });
    clients.updateMembers(federation);
  }

  isAvailable(id: string): boolean {
    return this.deps.clients.session(id).available;
  }

  candidates(): Candidates {
    return this.deps.clients.available;
  }

  async collect(round: Round): Promise<void> {
    const { clients, sender, clock } = this.deps;
    const deadlineMs = 1000 * this.participation.deadlineSeconds;
    this.times.opened = clock.now();
    this.openRound = round;
    this.deadlines.set(round.number, this.times.opened + deadlineMs);
    for (const [id, work] of round.work) {
      if (work.round < round.number) continue;
      // It may have left since it was sampled, while an inspection was prepared.
      if (this.isAvailable(id)) this.sendWork(id);
      else this.exclude(id, 'absent', 'it left');
    }
    try {
      await this.awaitAnswers(round);
    } finally {
      this.openRound = undefined;
      if (round.isAsynchronous) this.closedRound = round;
      sender.clearCache();
    }
    this.times.settled = clock.now();
    for (const [id, outcome] of round.outcomes) {
      if (outcome.kind === 'counted') continue;
      clients.recordProblem(id, { round: round.number, kind: outcome.kind, reason: outcome.reason });
      if (outcome.kind === 'absent')
        clients.session(id).recordAbsence(outcome.reason === MISSED_DEADLINE, SUSPENSION_DEADLINES * deadlineMs);
    }
  }

  /** Waits before the retry. A client that becomes ready cuts the wait short, but not below `MIN_RETRY_MS`. */
  async onMissedQuorum(round: Round): Promise<void> {
    const { clients, waiter } = this.deps;
    const cause = round.failure
      ? 'could not be unmasked'
      : `got ${round.counted} of ${round.rules.quorum} usable replies`;
    this.waitReason = `round ${round.number} ${cause}`;
    this.waitDetails = describeMissedQuorum(round);
    const { arrivals } = clients;
    await waiter.until(() => false, MIN_RETRY_MS);
    if (round.attempt === 0) this.retryMs = MIN_RETRY_MS;
    const someoneArrived = (): boolean => clients.arrivals > arrivals;
    await waiter.until(someoneArrived, this.retryMs - MIN_RETRY_MS);
    this.retryMs = someoneArrived() ? MIN_RETRY_MS : Math.min(MAX_RETRY_MS, 2 * this.retryMs);
    this.waitDetails = undefined;
  }

  /** The model is blamed only if most members sent bad replies, so that a few broken clients cannot end the run. */
  isRepresentative(round: Round): boolean {
    const refused = [...round.outcomes.values()].filter(({ kind }) => kind === 'refused');
    return refused.length > this.deps.federation.members.size / 2;
  }

  /** A client that becomes ready gets the open round's work for it, as after a reconnection. */
  setReady(id: string, ready: boolean): void {
    const { clients, waiter } = this.deps;
    if (!ready) {
      clients.session(id).setReady(false);
      this.exclude(id, 'absent', 'it is not ready');
    } else if (!clients.session(id).ready) {
      clients.markReady(id);
      this.sendWork(id);
      this.keepers.send(id);
      waiter.notify();
    }
  }

  receive(id: string, round: number, answer: Answer): Receipt {
    this.deps.clients.session(id).recordAnswer();
    this.deps.waiter.notify();
    return this.currentRound?.receive(id, round, answer) ?? { kind: 'ignored', reason: `round ${round} is not open` };
  }

  /** Stops waiting for a client in the open round. */
  exclude(id: string, kind: 'refused' | 'absent', reason: string): void {
    this.currentRound?.exclude(id, kind, reason);
    this.keepers.exclude(id, kind, reason);
    this.deps.waiter.notify();
  }

  /** Call this when a client disconnects, or its grace period or suspension ends. */
  onAvailabilityChange(id: string): void {
    if (!this.isAvailable(id)) this.exclude(id, 'absent', 'it left');
    this.deps.waiter.notify();
  }

  /** Until the round is settled. The oldest work is the first to be due. */
  private async awaitAnswers(round: Round): Promise<void> {
    const { waiter, clock } = this.deps;
    const unfinished = new Set(Array.from(round.work.values(), (work) => work.round));
    for (const [givenIn, due] of this.deadlines) {
      if (unfinished.has(givenIn)) {
        await waiter.until(() => round.settled, Math.max(0, due - clock.now()));
        if (round.settled) return;
        round.stopWaiting(MISSED_DEADLINE, givenIn);
      }
      this.deadlines.delete(givenIn);
    }
  }

  private sendWork(id: string): void {
    const { connection, ready } = this.deps.clients.session(id);
    const work = this.currentRound?.awaits(id) ? this.currentRound.work.get(id) : undefined;
    if (connection && ready && work) this.deps.sender.sendWork(connection, work);
  }

  private findWaitReason(): string | undefined {
    this.waitDetails = undefined;
    if (this.paused) return 'the operator has paused the run';
    const { clients, federation, minClients } = this.deps;
    const { quorum } = this.participation;
    const { online, available } = clients.count();
    const isFirstRound = federation.state.round === 0;
    const needed = isFirstRound ? Math.max(minClients, quorum) : quorum;
    const enough = isFirstRound ? online >= needed : online > 0 && available >= needed;
    return enough ? this.findUnweightedReason() : `${online} of ${needed} clients are ready`;
  }

  /** Rounds would pass without training while no client that has a fixed weight is there. */
  private findUnweightedReason(): string | undefined {
    const weights = fixedWeights(this.deps.federation.context.task);
    if (weights === undefined) return undefined;
    const { clients } = this.deps;
    const wanted = [...weights].filter(([, weight]) => weight > 0).map(([id]) => id);
    if (wanted.some((id) => clients.enrolled.has(id) && this.isAvailable(id))) return undefined;
    const present = clients.available.toArray();
    const reason = 'no client that is ready has a weight in "strategy.weighting"';
    this.waitDetails = `${reason}, which names ${quotedList(wanted)}; ready are ${quotedList(present)}`;
    return reason;
  }
}
