import type { Problem } from '../../api-types.js';
import type { Federation } from '../../federation/federation.js';
import type { ClientRow } from '../../store/run-store.js';
import type { Clock } from '../time/clock.js';
import { ClientSession } from './client-session.js';

/** Holds every enrolled client's session, and the changes of membership that wait for the next round. */
export class ClientManager {
  /** How many times any client has become ready. */
  arrivals = 0;
  private readonly sessionsById: Map<string, ClientSession> = new Map();
  private readonly unsavedProblems: Map<string, Problem> = new Map();
  private readonly pendingJoins: Set<string> = new Set();
  private readonly pendingRemovals: Set<string>;
  private returning: { readonly ids: readonly string[]; readonly graceMs: number } | undefined;

  /** `onTimeout` is called when a client's grace period or suspension ends by itself. */
  constructor(
    readonly enrolled: ReadonlyMap<string, ClientRow>,
    private readonly clock: Clock,
    private readonly onTimeout: (id: string) => void,
  ) {
    this.pendingRemovals = new Set([...enrolled.values()].filter(({ revoked }) => revoked).map(({ id }) => id));
  }

  session(id: string): ClientSession {
    const session = this.sessionsById.get(id) ?? new ClientSession(this.clock, () => this.onTimeout(id));
    this.sessionsById.set(id, session);
    return session;
  }

  sessions(): IterableIterator<ClientSession> {
    return this.sessionsById.values();
  }

  availableIds(): string[] {
    return [...this.sessionsById].filter(([, { available }]) => available).map(([id]) => id);
  }

  count(): { online: number; available: number } {
    const count = { online: 0, available: 0 };
    for (const { online, available } of this.sessions()) {
      if (online) count.online++;
      if (available) count.available++;
    }
    return count;
  }

  /** After a restart, these clients get a grace period. It starts when the first client is ready, however late. */
  expectReconnections(ids: readonly string[], graceMs: number): void {
    this.returning = { ids, graceMs };
  }

  markReady(id: string): void {
    const { ids = [], graceMs = 0 } = this.returning ?? {};
    this.returning = undefined;
    for (const other of ids) if (!this.enrolled.get(other)?.revoked) this.session(other).startGracePeriod(graceMs);
    this.session(id).setReady(true);
    this.pendingJoins.add(id);
    this.arrivals++;
  }

  scheduleRemoval(id: string): void {
    this.pendingRemovals.add(id);
    this.pendingJoins.delete(id);
  }

  /** Call this between rounds only. A client becomes a member when it is first ready, not when it enrols. */
  updateMembers(federation: Federation): void {
    for (const id of this.pendingRemovals) federation.remove(id);
    federation.admit([...this.pendingJoins].filter((id) => this.session(id).available));
    this.pendingRemovals.clear();
    this.pendingJoins.clear();
  }

  recordProblem(id: string, problem: Problem): void {
    const client = this.enrolled.get(id);
    if (client) client.problem = problem;
    this.unsavedProblems.set(id, problem);
  }

  takeUnsavedProblems(): Map<string, Problem> {
    const problems = new Map(this.unsavedProblems);
    this.unsavedProblems.clear();
    return problems;
  }
}
