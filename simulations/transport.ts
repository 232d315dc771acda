import type { LocalState } from '../client-sdk/training/local-state.js';
import { isBlank } from '../client-sdk/training/local-state.js';
import { describeMissedQuorum, MISSED_DEADLINE, type Round } from '../server/federation/round.js';
import type { Transport } from '../server/federation/run-rounds.js';
import type { HistoryEntry, RoundCosts } from '../server/report/trace.js';
import { SteelyardError } from '../shared/errors.js';
import { yieldToEventLoop } from '../shared/event-loop.js';
import { blocksOf } from '../shared/math/quantize.js';
import { sum } from '../shared/math/vectors.js';
import { encode } from '../shared/protocol/codec.js';
import { bitsOf, isQuantized } from '../shared/round/compression.js';
import { type Answer, mapVectors, type Reply, vectorsOf, type Work } from '../shared/round/work.js';
import { KeptVectors } from './kept-vectors.js';
import type { JobPool } from './pool/pool.js';
import { Availability } from './scenario/availability.js';
import { isActive } from './scenario/faults.js';
import type { Scenario } from './scenario/scenario.js';

/** Attempts at one round before a simulation gives up. A deployment waits instead, since its clients may change. */
const MAX_ATTEMPTS = 50;

/** An answer on its way, or without an `outcome` the deadline that comes before it. */
interface Arrival {
  readonly id: string;
  readonly work: Work;
  readonly outcome: Answer | undefined;
  readonly time: number;
}

/** Carries work to a pool instead of a socket, and delivers the replies at seeded times of a virtual clock. */
export class SimulatedTransport implements Transport {
  /** For each client, the latest reason for which its part in a round did not count. */
  readonly problems: Map<string, string> = new Map();
  readonly keepers: KeptVectors | undefined;
  private readonly indices: Map<string, number>;
  private readonly states: Map<string, LocalState> = new Map();
  /** The states that the open round left. A round that is sampled again starts from the earlier ones, as on a device. */
  private readonly pending: Map<string, LocalState> = new Map();
  private readonly availability: Availability;
  private lastCohort: readonly string[] = [];
  private costs: { bytesIn: number; bytesOut: number; collectMs: number } = { bytesIn: 0, bytesOut: 0, collectMs: 0 };
  private collectedAt = 0;
  /** In virtual seconds. The coordinator's own work takes none. */
  private now = 0;
  /** What an asynchronous round has left for later ones. */
  private underWay: readonly Arrival[] = [];

  constructor(
    private readonly scenario: Scenario,
    private readonly pool: JobPool,
  ) {
    this.indices = new Map(scenario.clients.map(({ id }, index) => [id, index]));
    const { simulation, seed, participation } = scenario.context.task;
    this.availability = new Availability(simulation.availability, seed, participation.deadlineSeconds);
    if (!scenario.context.task.secureAggregation) return;
    this.keepers = new KeptVectors((bytesIn, bytesOut) => {
      this.costs.bytesIn += bytesIn;
      this.costs.bytesOut += bytesOut;
    });
  }

  /** Inline work never leaves the microtask queue, which would starve timers and signals. */
  async beforeRound(): Promise<void> {
    await yieldToEventLoop();
  }

  isAvailable(id: string, round: number): boolean {
    const { context, clients } = this.scenario;
    const leftOut = context.task.simulation.oracle && isActive(clients[this.indexOf(id)].fault, round);
    return !leftOut && this.availability.isOnline(id, round);
  }

  async collect(round: Round): Promise<void> {
    if (round.attempt === 0) this.commitStates();
    this.keepers?.clear();
    const start = performance.now();
    const arrivals = [...this.underWay, ...(await this.dispatch(round))].sort((a, b) => a.time - b.time);
    for (const { id, work, outcome, time } of arrivals) {
      if (round.settled) break;
      if (!round.awaits(id)) continue;
      this.now = time;
      if (outcome) round.receive(id, work.round, outcome);
      else round.stopWaiting(MISSED_DEADLINE, work.round);
    }
    this.underWay = arrivals.filter(({ id }) => round.awaits(id));
    for (const [id, outcome] of round.outcomes) if (outcome.kind !== 'counted') this.problems.set(id, outcome.reason);
    this.collectedAt = performance.now();
    this.costs.collectMs += this.collectedAt - start;
  }

  /**
   * What the round that has just closed cost. Bytes are those of its vectors, inspections and evidence, and count in
   * the round that gave the work.
   */
  takeCosts(): RoundCosts & Pick<HistoryEntry, 'virtualSeconds'> {
    const isTimed = this.availability.speeds || this.scenario.context.task.participation.buffer;
    const costs = { ...this.costs, updateMs: performance.now() - this.collectedAt };
    this.costs = { bytesIn: 0, bytesOut: 0, collectMs: 0 };
    return isTimed ? { ...costs, virtualSeconds: this.now } : costs;
  }

  async onMissedQuorum(round: Round): Promise<void> {
    if (round.attempt + 1 >= MAX_ATTEMPTS) throw new SteelyardError(describeMissedQuorum(round));
  }

  /** Does the round's new work at once. The answers are in their order of arrival. */
  private async dispatch(round: Round): Promise<Arrival[]> {
    const { deadlineSeconds } = this.scenario.context.task.participation;
    const jobs = [...round.work]
      .filter(([, work]) => work.round === round.number)
      .map(([id, work]) => ({ id, work, delay: this.availability.arrival(id, round.number, round.attempt) }))
      .sort((a, b) => a.delay - b.delay);
    const results = await this.pool.run(
      jobs.map(({ id, work }) => ({ client: this.indexOf(id), work, state: this.states.get(id) })),
      round.dotVector,
    );
    return jobs.map(({ id, work, delay }, i) => {
      const { state, outcome: answer } = results[i];
      let outcome = this.keepers?.keep(id, work, answer) ?? answer;
      this.pending.set(id, state);
      this.costs.bytesOut += vectorBytes(work, work);
      this.costs.bytesIn += 'reply' in outcome ? vectorBytes(outcome.reply, work) : 0;
      // The pool fills the same vectors again in the next round.
      if (round.isAsynchronous && 'reply' in outcome) outcome = { reply: mapVectors(outcome.reply, (v) => v.slice()) };
      return {
        id,
        work,
        outcome: delay > 1 ? undefined : outcome,
        time: this.now + Math.min(delay, 1) * deadlineSeconds,
      };
    });
  }

  private indexOf(id: string): number {
    return this.indices.get(id) as number;
  }

  private commitStates(): void {
    // An optimizer starts afresh after a missed round, so only the last cohort's states are worth their memory.
    for (const id of this.lastCohort) {
      const state = this.states.get(id);
      if (state !== undefined) this.setState(id, { ...state, optimizer: {} });
    }
    for (const [id, state] of this.pending) this.setState(id, state);
    this.lastCohort = [...this.pending.keys()];
    this.pending.clear();
  }

  private setState(id: string, state: LocalState): void {
    if (isBlank(state)) this.states.delete(id);
    else this.states.set(id, state);
  }
}

function vectorBytes(message: Work | Reply, work: Work): number {
  const sizes = vectorsOf(message).map(([name, { length, byteLength }]) => {
    const bits = bitsOf(name, work);
    return bits === undefined ? byteLength : (length * bits) / 8 + blocksOf(length);
  });
  const others = [message.rowInspection, message.rowEvidence, message.samplingByLabel, message.labelStatistics];
  return sum(sizes) + sum(others.map((value) => (value === undefined ? 0 : encode(value, isQuantized(work)).length)));
}
