import { ExactSum } from '../../shared/math/exact-sum.js';
import type { Member, MemberCounts } from '../../shared/strategies/strategy.js';
import type { RunMember } from './state.js';

export interface MemberTotals extends MemberCounts {
  /** Of the active members' weights, and of their squares. */
  readonly weight: number;
  readonly squares: number;
}

/** A member as a store holds it: the numbers that the totals need, and the rest on demand. */
export interface StoredMember extends Readonly<Pick<Member, 'id' | 'weight' | 'rounds' | 'rows'>> {
  readonly hasEvidence: boolean;
  unpack(): RunMember;
}

/** A store's clients by id, each with its member as of the last commit. */
export type StoredClients = ReadonlyMap<string, { readonly member?: StoredMember }>;

export function isStored<Stored extends StoredMember>(member: RunMember | Stored): member is Stored {
  return 'unpack' in member;
}

/** A weight as people are shown it. A member whose reply has never counted has had no say in the model, and so has none. */
export function reportedWeight(member: Pick<Member, 'weight' | 'rounds'> | undefined, totals: MemberTotals): number {
  return member && member.rounds > 0 && totals.weight > 0 ? member.weight / totals.weight : 0;
}

/** A member that may be changed, and then put in the place of the original. */
export function copyOfMember(member: RunMember): RunMember {
  const copy = { ...member, stats: { ...member.stats } };
  if (member.labelWeights) copy.labelWeights = member.labelWeights.slice();
  if (member.labelReputations) copy.labelReputations = member.labelReputations.slice();
  return copy;
}

/**
 * A run's members, with running totals over them. A member is never changed in place, but replaced: so the totals
 * follow each change, a failed round leaves no trace, and a commit can store the replaced ones alone.
 */
export class Members {
  size = 0;
  /** Those that differ from the store's, which in a simulation is everyone. One that was deleted is undefined. */
  private readonly unstored: Map<string, RunMember | undefined> = new Map();
  private readonly counts = { active: 0, weighted: 0 };
  private readonly sums = { rows: new ExactSum(), weight: new ExactSum(), squares: new ExactSum() };
  private readonly byRoundedRows: Map<number, number> = new Map();
  private sortedIds: string[] | undefined;

  constructor(private readonly stored: StoredClients = new Map()) {
    for (const { member } of stored.values()) if (member) this.count(member, 1);
  }

  get totals(): MemberTotals {
    const { rows, weight, squares } = this.sums;
    return { members: this.size, ...this.counts, rows: rows.value, weight: weight.value, squares: squares.value };
  }

  /** The distinct row counts of the active members, to two digits. */
  get roundedRows(): number[] {
    return [...this.byRoundedRows.keys()];
  }

  get(id: string): Readonly<RunMember> | undefined {
    const member = this.find(id);
    return member && isStored(member) ? member.unpack() : member;
  }

  /** The members among `ids`, in that order. */
  select(ids: Iterable<string>): Readonly<RunMember>[] {
    const found: RunMember[] = [];
    for (const id of ids) {
      const member = this.get(id);
      if (member) found.push(member);
    }
    return found;
  }

  /** Everyone, in no fixed order. */
  *values(): IterableIterator<Readonly<RunMember>> {
    for (const member of this.all()) yield isStored(member) ? member.unpack() : member;
  }

  /** The ids of those whose latest inspection has its evidence. */
  withEvidence(): string[] {
    const ids: string[] = [];
    for (const member of this.all())
      if (isStored(member) ? member.hasEvidence : member.inspected?.evidence) ids.push(member.id);
    return ids;
  }

  /** Everyone, sorted, so that no sum depends on the order of enrolment. */
  ids(): readonly string[] {
    this.sortedIds ??= Array.from(this.all(), ({ id }) => id).sort();
    return this.sortedIds;
  }

  /** Everyone in id order, with weights that sum to 1. */
  reported(): RunMember[] {
    const { totals } = this;
    return this.select(this.ids()).map((member) => ({ ...member, weight: reportedWeight(member, totals) }));
  }

  /** Adds a member, or replaces the one of its id. */
  put(member: RunMember): void {
    const before = this.find(member.id);
    if (before) this.count(before, -1);
    else this.sortedIds = undefined;
    this.unstored.set(member.id, member);
    this.count(member, 1);
  }

  /** Call this once the store has every change. */
  markStored(): void {
    this.unstored.clear();
  }

  delete(id: string): boolean {
    const member = this.find(id);
    if (member === undefined) return false;
    this.count(member, -1);
    this.sortedIds = undefined;
    this.unstored.set(id, undefined);
    return true;
  }

  /** Those that were put or deleted since `markStored`. */
  get changed(): ReadonlyMap<string, Readonly<RunMember> | undefined> {
    return this.unstored;
  }

  private find(id: string): RunMember | StoredMember | undefined {
    return this.unstored.has(id) ? this.unstored.get(id) : this.stored.get(id)?.member;
  }

  private *all(): IterableIterator<RunMember | StoredMember> {
    const { stored, unstored } = this;
    for (const { member } of stored.values())
      if (member && !(unstored.size > 0 && unstored.has(member.id))) yield member;
    for (const member of unstored.values()) if (member) yield member;
  }

  private count({ weight, rounds, rows }: RunMember | StoredMember, sign: 1 | -1): void {
    this.size += sign;
    if (weight > 0) this.counts.weighted += sign;
    if (rounds === 0) return;
    this.counts.active += sign;
    this.sums.rows.add(sign * rows);
    this.sums.weight.add(sign * weight);
    this.sums.squares.add(sign * weight ** 2);
    const rounded = rows <= 100 ? rows : Number(rows.toPrecision(2));
    const holders = (this.byRoundedRows.get(rounded) ?? 0) + sign;
    if (holders > 0) this.byRoundedRows.set(rounded, holders);
    else this.byRoundedRows.delete(rounded);
  }
}
