import { quantile } from '../../shared/math/statistics.js';
import type { Federation, RoundRecord } from '../federation/federation.js';
import type { ClientOutcome, Round } from '../federation/round.js';
import type { Member } from '../federation/state.js';
import type { RoundCosts } from '../report/trace.js';
import type { Store, WeightSample } from '../store/store.js';
import { effectiveClients } from '../strategies/weights.js';
import type { RoundReport } from './reports.js';
import type { Roster } from './roster.js';

export const QUANTILES: readonly number[] = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1];

/** The run as of its last commit. The live state changes while a round closes, so nobody else is shown that. */
export interface Committed {
  readonly round: number;
  readonly model: Float32Array;
  readonly threshold?: number;
  readonly members: ReadonlyMap<string, Pick<Member, 'weight' | 'rounds' | 'rows'>>;
  readonly report?: RoundReport;
}

/** Writes each round to the store, and only then publishes it. */
export class Ledger {
  committed: Committed;

  constructor(
    private readonly store: Store,
    private readonly federation: Federation,
    private readonly roster: Roster,
  ) {
    const { round } = federation.state;
    this.committed = this.snapshot(store.history(round - 1, round, 1)[0]);
  }

  weightOf(id: string): number {
    return this.committed.members.get(id)?.weight ?? 0;
  }

  commit(record: RoundRecord, round: Round, costs: RoundCosts): RoundReport {
    const { state } = this.federation;
    const tally: Record<ClientOutcome['kind'], number> = { counted: 0, declined: 0, refused: 0, absent: 0 };
    for (const { kind } of round.outcomes.values()) tally[kind]++;
    const report = { ...tally, ...record, attempts: round.attempt + 1, ...costs, endedAt: Date.now() };
    const away = state.members.filter(({ id }) => !this.roster.of(id).drawable).map(({ id }) => id);
    const problems = this.roster.takeUnsavedProblems();
    this.store.commitRound({ checkpoint: { state, away }, report, sample: this.sample(), problems });
    this.committed = this.snapshot(report);
    return report;
  }

  private snapshot(report: RoundReport | undefined): Committed {
    const { round, average, threshold, members } = this.federation.state;
    const copies = members.map(({ id, weight, rounds, rows }) => [id, { weight, rounds, rows }] as const);
    return { round, model: average.slice(), threshold, members: new Map(copies), report };
  }

  private sample(): WeightSample {
    const { round, members } = this.federation.state;
    const { clients } = this.roster;
    const byNumber = new Float32Array(clients.size).fill(Number.NaN);
    for (const { id, weight } of members) byNumber[clients.get(id)?.number as number] = weight;
    const sorted = Float64Array.from(members, ({ weight }) => weight).sort();
    const band = {
      members: members.length,
      effectiveClients: effectiveClients(members),
      quantiles: QUANTILES.map((share) => quantile(sorted, share)),
    };
    return { round, band, weights: Buffer.from(byNumber.buffer) };
  }
}
