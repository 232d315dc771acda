import type { Answer } from '../../shared/round/work.js';
import type { Participation } from '../../shared/task/participation.js';
import { describeMissedQuorum, type Transport } from '../federation/driver.js';
import type { Federation } from '../federation/federation.js';
import type { Receipt, Round } from '../federation/round.js';
import type { Changes } from './changes.js';
import type { Outbox } from './outbox.js';
import type { Roster } from './roster.js';

/** A round that fell short is drawn again after a pause that doubles between these. */
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 10_000;
/** A silent client is tried again after this many deadlines. */
const REST_DEADLINES = 4;

/** Rounds among real clients: when one may open, and how long each client is awaited. It knows no sockets. */
export class LiveRounds implements Transport {
  /** The round that takes replies. */
  open: Round | undefined;
  /** Why no round opens. */
  obstacle: string | undefined;
  /** The same with clients' names and words, for the operator alone. */
  details: string | undefined;
  /** When the latest round opened and settled. */
  times: { opened: number; settled: number } = { opened: 0, settled: 0 };
  private readonly participation: Participation;
  private retryMs: number = FIRST_RETRY_MS;
  private pauseAsked = false;

  constructor(
    private readonly federation: Federation,
    private readonly roster: Roster,
    private readonly outbox: Outbox,
    private readonly changes: Changes,
    private readonly minClients: number,
  ) {
    this.participation = federation.setup.task.participation;
  }

  get paused(): boolean {
    return this.pauseAsked;
  }

  set paused(paused: boolean) {
    this.pauseAsked = paused;
    this.changes.notify();
  }

  async beforeRound(): Promise<void> {
    // The wait first looks a turn later, and a status may be asked for before that.
    this.obstacle = this.findObstacle();
    await this.changes.until(() => {
      this.obstacle = this.findObstacle();
      return this.obstacle === undefined;
    });
    this.roster.updateMembers(this.federation);
  }

  isAvailable(id: string): boolean {
    return this.roster.of(id).drawable;
  }

  async collect(round: Round): Promise<void> {
    const deadlineMs = 1000 * this.participation.deadlineSeconds;
    this.times.opened = performance.now();
    this.open = round;
    for (const id of round.work.keys()) this.offer(id);
    try {
      await this.changes.until(() => round.settled, deadlineMs);
    } finally {
      this.open = undefined;
      this.outbox.forget();
    }
    const timedOut = !round.settled;
    round.expire();
    this.times.settled = performance.now();
    for (const [id, ending] of round.outcomes) {
      if (ending.kind === 'counted') continue;
      this.roster.noteProblem(id, { round: round.number, kind: ending.kind, reason: ending.reason });
      if (ending.kind === 'absent') this.roster.of(id).missed(timedOut, REST_DEADLINES * deadlineMs);
    }
  }

  async onMissedQuorum(round: Round): Promise<void> {
    this.obstacle = `round ${round.number} got ${round.counted} of ${round.rules.quorum} usable replies`;
    this.details = describeMissedQuorum(round);
    const arrivals = this.roster.arrivals;
    await this.changes.until(() => false, FIRST_RETRY_MS);
    if (round.attempt === 0) this.retryMs = FIRST_RETRY_MS;
    const someoneArrived = (): boolean => this.roster.arrivals > arrivals;
    await this.changes.until(someoneArrived, this.retryMs - FIRST_RETRY_MS);
    this.retryMs = someoneArrived() ? FIRST_RETRY_MS : Math.min(LAST_RETRY_MS, 2 * this.retryMs);
    this.details = undefined;
  }

  /** A few broken clients that happen to be alone must not end everybody's run. */
  isRepresentative(round: Round): boolean {
    const refused = [...round.outcomes.values()].filter(({ kind }) => kind === 'refused');
    return refused.length > this.federation.state.members.length / 2;
  }

  /** Sends a client its work, if the open round awaits it and it is ready. */
  offer(id: string): void {
    const { link, ready } = this.roster.of(id);
    const work = this.open?.awaits(id) ? this.open.work.get(id) : undefined;
    if (link && ready && work) this.outbox.sendWork(link, work);
  }

  answer(id: string, round: number, outcome: Answer): Receipt {
    this.roster.of(id).answered();
    this.changes.notify();
    return this.open?.receive(id, round, outcome) ?? { kind: 'ignored', reason: `round ${round} is not open` };
  }

  /** Stops waiting for a client. */
  dismiss(id: string, kind: 'refused' | 'absent', reason: string): void {
    this.open?.exclude(id, kind, reason);
    this.changes.notify();
  }

  private findObstacle(): string | undefined {
    if (this.paused) return 'the operator has paused the run';
    const { quorum } = this.participation;
    const { present, drawable } = this.roster.count();
    const founding = this.federation.state.round === 0;
    const needed = founding ? Math.max(this.minClients, quorum) : quorum;
    const enough = founding ? present >= needed : present > 0 && drawable >= needed;
    return enough ? undefined : `${present} of ${needed} clients are ready`;
  }
}
