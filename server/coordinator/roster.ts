import type { Federation } from '../federation/federation.js';
import type { ClientRow } from '../store/store.js';
import { Presence } from './presence.js';
import type { Problem } from './reports.js';

/** Every enrolled client's presence, and the changes of membership that wait for the next round. */
export class Roster {
  /** How often a client has become ready. */
  arrivals = 0;
  private readonly presences: Map<string, Presence> = new Map();
  private readonly unsavedProblems: Map<string, Problem> = new Map();
  private readonly candidates: Set<string> = new Set();
  private readonly leavers: Set<string>;
  private returning: { readonly ids: readonly string[]; readonly graceMs: number } | undefined;

  constructor(
    readonly clients: ReadonlyMap<string, ClientRow>,
    private readonly onLapse: (id: string) => void,
  ) {
    this.leavers = new Set([...clients.values()].filter(({ revoked }) => revoked).map(({ id }) => id));
  }

  of(id: string): Presence {
    const presence = this.presences.get(id) ?? new Presence(() => this.onLapse(id));
    this.presences.set(id, presence);
    return presence;
  }

  all(): IterableIterator<Presence> {
    return this.presences.values();
  }

  count(): { present: number; drawable: number } {
    const count = { present: 0, drawable: 0 };
    for (const { present, drawable } of this.all()) {
      if (present) count.present++;
      if (drawable) count.drawable++;
    }
    return count;
  }

  /** After a restart. Their grace starts when the first client is back, however long that takes. */
  expectBack(ids: readonly string[], graceMs: number): void {
    this.returning = { ids, graceMs };
  }

  arrived(id: string): void {
    const { ids = [], graceMs = 0 } = this.returning ?? {};
    this.returning = undefined;
    for (const other of ids) if (!this.clients.get(other)?.revoked) this.of(other).expect(graceMs);
    this.of(id).setReady(true);
    this.candidates.add(id);
    this.arrivals++;
  }

  expel(id: string): void {
    this.leavers.add(id);
    this.candidates.delete(id);
  }

  /** Between rounds only. A client becomes a member once its data has fitted, not when it enrols. */
  updateMembers(federation: Federation): void {
    for (const id of this.leavers) federation.remove(id);
    federation.admit([...this.candidates].filter((id) => this.of(id).drawable));
    this.leavers.clear();
    this.candidates.clear();
  }

  noteProblem(id: string, problem: Problem): void {
    const client = this.clients.get(id);
    if (client) client.problem = problem;
    this.unsavedProblems.set(id, problem);
  }

  takeUnsavedProblems(): Map<string, Problem> {
    const problems = new Map(this.unsavedProblems);
    this.unsavedProblems.clear();
    return problems;
  }
}
