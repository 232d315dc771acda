import { setImmediate } from 'node:timers/promises';
import { SortedList } from '../../../shared/math/sorted-list.js';
import { compareText } from '../../../shared/text.js';
import type { ClientProgress } from '../../store/client-segment.js';
import type { ClientRow } from '../../store/run-store.js';
import type { SessionState } from './client-session.js';

const BATCH = 2000;

export const CLIENT_ORDERS = ['weight', 'id', 'rounds', 'problem'] as const;
export type ClientOrder = (typeof CLIENT_ORDERS)[number];

type Comparison = (a: ClientProgress, b: ClientProgress) => number;

const weightOf = ({ member }: ClientProgress): number => (member && member.rounds > 0 ? member.weight : 0);
const byId: Comparison = (a, b) => compareText(a.id, b.id);
const byWeight: Comparison = (a, b) => weightOf(b) - weightOf(a) || byId(a, b);

export const COMPARISONS: Readonly<Record<ClientOrder, Comparison>> = {
  id: byId,
  weight: byWeight,
  rounds: (a, b) => (b.member?.rounds ?? 0) - (a.member?.rounds ?? 0) || byWeight(a, b),
  problem: (a, b) =>
    Number(b.hasFindings) - Number(a.hasFindings) ||
    (b.problem?.round ?? 0) - (a.problem?.round ?? 0) ||
    byWeight(a, b),
};

/** Calls `visit` for the clients from `progress.visited` on, in batches between which rounds go on. Calls may overlap. */
export async function catchUp(
  clients: readonly ClientRow[],
  progress: { visited: number },
  visit: (client: ClientRow) => void,
): Promise<void> {
  while (progress.visited < clients.length) {
    visit(clients[progress.visited++]);
    if (progress.visited % BATCH === 0) await setImmediate();
  }
}

/** The clients in one state, or all, of those whose numbers are below `visited`. */
interface Index {
  readonly order: ClientOrder;
  readonly state: SessionState | undefined;
  readonly list: SortedList<ClientRow>;
  visited: number;
}

/** The clients in each order that the API offers. A list is built when it is first asked for, and kept up from then on. */
export class ClientOrders {
  private readonly indexes: Map<string, Index> = new Map();

  constructor(
    private readonly enrolled: readonly ClientRow[],
    private readonly stateOf: (client: ClientRow) => SessionState,
  ) {}

  async get(order: ClientOrder, state?: SessionState): Promise<SortedList<ClientRow>> {
    const index: Index = this.indexes.get(`${order} ${state}`) ?? {
      order,
      state,
      list: new SortedList<ClientRow>(
        COMPARISONS[order],
        order === 'weight' ? (client) => -weightOf(client) : undefined,
      ),
      visited: 0,
    };
    this.indexes.set(`${order} ${state}`, index);
    await catchUp(this.enrolled, index, (client) => this.holds(index, client) && index.list.add(client));
    return index.list;
  }

  /** The only way to change what a client is sorted by. */
  change(client: ClientRow, after: ClientProgress): void {
    const moved = [...this.indexes.values()].filter(
      (index) => this.holds(index, client) && COMPARISONS[index.order](client, after) !== 0,
    );
    for (const { list } of moved) list.delete(client);
    Object.assign(client, after);
    for (const { list } of moved) list.add(client);
  }

  onStateChange(client: ClientRow, before: SessionState, after: SessionState): void {
    for (const { state, list, visited } of this.indexes.values()) {
      if (client.number >= visited) continue;
      if (state === before) list.delete(client);
      if (state === after) list.add(client);
    }
  }

  private holds({ state, visited }: Index, client: ClientRow): boolean {
    return client.number < visited && (state === undefined || state === this.stateOf(client));
  }
}
