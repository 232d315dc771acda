import type { ClientFindings } from '../../../shared/findings/finding.js';
import { SortedList } from '../../../shared/math/sorted-list.js';
import type { Threshold } from '../../../shared/metrics/classes.js';
import type { PrivacySpent } from '../../../shared/round/work.js';
import type { RoundReport, WeightBand } from '../../api-types.js';
import type { Federation } from '../../federation/federation.js';
import { type MemberTotals, reportedWeight } from '../../federation/members.js';
import type { ClientOutcome, Round } from '../../federation/round.js';
import type { RoundRecord } from '../../federation/state.js';
import { TrustFindings } from '../../federation/trust-findings.js';
import type { RoundCosts } from '../../report/trace.js';
import type { ClientRecord } from '../../store/client-segment.js';
import type { RunStore } from '../../store/run-store.js';
import type { ClientManager } from '../clients/client-manager.js';
import type { Clock } from '../time/clock.js';

export const QUANTILES: readonly number[] = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1];

/** The run as of its last commit. Clients and the API see only this, because the live state changes during aggregation. */
export interface CommittedState {
  readonly round: number;
  /** As it would be exported, so it may be an earlier round's. */
  readonly model: Float32Array;
  readonly threshold?: Threshold;
  readonly totals: MemberTotals;
  readonly trust: TrustFindings;
  readonly report?: RoundReport;
  readonly privacy?: PrivacySpent;
}

/** Writes what each round has changed to the store, and only then publishes it. Each client's row holds its committed `member`. */
export class RoundCommitter {
  committed: CommittedState;
  /** Of the active members, for the quantiles. */
  private readonly weights: SortedList<number> = new SortedList(
    () => 0,
    (weight) => weight,
  );

  constructor(
    private readonly store: RunStore,
    private readonly federation: Federation,
    private readonly clients: ClientManager,
    private readonly clock: Clock,
  ) {
    const { round } = federation.state;
    this.committed = this.snapshot(store.history(round - 1, round, 1)[0]);
    const weights: number[] = [];
    for (const { member } of clients.enrolled.values()) if (member?.rounds) weights.push(member.weight);
    for (const weight of new Float64Array(weights).sort()) this.weights.add(weight);
  }

  /** The weight that a client is told. Under client-level privacy the reported one would show how many were drawn. */
  weightOf(id: string): number {
    const { totals, privacy } = this.committed;
    const member = this.clients.enrolled.get(id)?.member;
    return member && privacy?.unit === 'client' ? 1 / totals.members : reportedWeight(member, totals);
  }

  findingsOf(id: string): ClientFindings | undefined {
    const member = this.clients.enrolled.get(id)?.member;
    return member && this.committed.trust.about(member.unpack());
  }

  commit(record: RoundRecord, round: Round, costs: RoundCosts): RoundReport {
    const { federation, clients } = this;
    const { state, members } = federation;
    const counts: Record<ClientOutcome['kind'], number> = { counted: 0, declined: 0, refused: 0, absent: 0 };
    for (const { kind } of round.outcomes.values()) counts[kind]++;
    const report = { ...counts, ...record, attempts: round.attempt + 1, ...costs, endedAt: this.clock.epochMs() };
    const snapshot = this.snapshot(report);
    const changed = this.takeChanged(snapshot.trust);
    const sample = {
      round: state.round,
      total: members.totals.weight,
      weights: this.moveWeights(changed),
      band: this.band(),
    };
    const stored = this.store.commitRound({ checkpoint: { state }, report, sample, changed });

    this.committed = snapshot;
    for (const progress of stored) clients.orders.change(clients.byNumber[progress.number], progress);
    members.markStored();
    return report;
  }

  private takeChanged(trust: TrustFindings): ClientRecord[] {
    const { federation, clients } = this;
    const [unsaved, replaced] = [clients.takeUnsaved(), federation.members.changed];
    for (const id of replaced.keys()) unsaved.add(clients.session(id).client);
    return Array.from(unsaved, (client): ClientRecord => {
      const { number, id, joinedIn, problem } = client;
      const away = !clients.sessions()[number].available;
      if (!replaced.has(id)) return { ...client, away };
      const member = replaced.get(id);
      const hasFindings = member !== undefined && member.rounds > 0 && trust.findingsOf(member).length > 0;
      return {
        number,
        id,
        member,
        joinedIn: joinedIn ?? (member && federation.state.round),
        away,
        problem,
        hasFindings,
      };
    });
  }

  /** Brings the sorted weights up to date, and returns those to record. A member that is not active has none. */
  private moveWeights(changed: readonly ClientRecord[]): Map<number, number> {
    const recorded = new Map<number, number>();
    for (const { number, member } of changed) {
      const earlier = this.clients.byNumber[number].member;
      const [before, after] = [earlier, member].map((version) => (version?.rounds ? version.weight : undefined));
      if (after !== undefined || (earlier && !member)) recorded.set(number, after ?? Number.NaN);
      if (before === after) continue;
      if (before !== undefined) this.weights.delete(before);
      if (after !== undefined) this.weights.add(after);
    }
    return recorded;
  }

  private band(): WeightBand {
    const { members, active, weight, squares } = this.federation.members.totals;
    const quantile = (share: number): number => {
      const rank = Math.round(share * (members - 1)) - (members - active);
      return rank >= 0 && weight > 0 ? (this.weights.at(rank) as number) / weight : 0;
    };
    return { members, effectiveClients: squares > 0 ? weight ** 2 / squares : 0, quantiles: QUANTILES.map(quantile) };
  }

  private snapshot(report: RoundReport | undefined): CommittedState {
    const { context, state, members, exported, privacy } = this.federation;
    const { totals } = members;
    return {
      round: state.round,
      model: exported.weights.slice(),
      threshold: exported.threshold,
      totals,
      trust: new TrustFindings(context, totals),
      report,
      privacy: privacy?.spent(state.round, members),
    };
  }
}
