import { compareText } from '../../shared/text.js';
import type { Coordinator } from './coordinator.js';
import { QUANTILES } from './ledger.js';
import { CLIENT_STATES, type ClientReport, type ClientState, type RunStatus, type WeightBand } from './reports.js';

const AWAITED_SHOWN = 10;

export type RunProgress = Pick<RunStatus, 'phase' | 'round' | 'rounds' | 'awaiting'>;

export interface WeightHistory {
  readonly rounds: readonly number[];
  /** The shares that each band's `quantiles` stand for. */
  readonly quantiles: readonly number[];
  readonly bands: readonly WeightBand[];
  /** Null for a round in which the client was no member. */
  readonly clients: readonly { readonly id: string; readonly weights: readonly (number | null)[] }[];
}

/** Clients are told how many are awaited, and never who. */
export function progressOf(
  { over, rounds, ledger, federation }: Coordinator,
  reader: 'client' | 'operator',
): RunProgress {
  const counts = { round: ledger.committed.round, rounds: federation.setup.task.rounds };
  const { open, obstacle, details, paused } = rounds;
  if (over) return { phase: 'finished', ...counts };
  if (open) {
    return {
      phase: 'training',
      ...counts,
      awaiting: `${open.outcomes.size} of ${open.work.size} clients have answered`,
    };
  }
  if (obstacle === undefined) return { phase: 'training', ...counts };
  const awaiting = reader === 'operator' ? (details ?? obstacle) : obstacle;
  return { phase: paused ? 'paused' : 'waiting', ...counts, awaiting };
}

function stateOf({ roster, rounds }: Coordinator, id: string): ClientState {
  if (roster.clients.get(id)?.revoked) return 'revoked';
  const { state } = roster.of(id);
  return state === 'online' && rounds.open?.awaits(id) ? 'working' : state;
}

export function statusOf(coordinator: Coordinator): RunStatus {
  const { run, roster, rounds, ledger } = coordinator;
  const states = Object.fromEntries(CLIENT_STATES.map((state) => [state, 0])) as Record<ClientState, number>;
  for (const id of roster.clients.keys()) states[stateOf(coordinator, id)]++;
  return {
    run,
    ...progressOf(coordinator, 'operator'),
    awaited: [...(rounds.open?.work.keys() ?? [])].filter((id) => rounds.open?.awaits(id)).slice(0, AWAITED_SHOWN),
    paused: rounds.paused,
    clients: { enrolled: roster.clients.size, ...states },
    latest: ledger.committed.report,
  };
}

/** Heaviest first. */
export function clientsOf(coordinator: Coordinator): ClientReport[] {
  const { roster, ledger } = coordinator;
  const reports = [...roster.clients.values()].map(({ id, enrolledAt, problem }): ClientReport => {
    const { weight = 0, rounds = 0, rows = 0 } = ledger.committed.members.get(id) ?? {};
    return { id, state: stateOf(coordinator, id), weight, rounds, rows, enrolledAt, problem };
  });
  return reports.sort((a, b) => b.weight - a.weight || compareText(a.id, b.id));
}

/** At most `most` clients, evenly spaced by rank from the heaviest to the lightest. */
export function spreadOfClients(coordinator: Coordinator, most: number): string[] {
  const ids = clientsOf(coordinator).map(({ id }) => id);
  if (ids.length <= most) return ids;
  return Array.from({ length: most }, (_, i) => ids[Math.round((i * (ids.length - 1)) / Math.max(1, most - 1))]);
}

export function weightHistoryOf({ store, roster }: Coordinator, ids: readonly string[]): WeightHistory {
  const samples = store.weightSamples();
  const line = (number: number): (number | null)[] =>
    samples.map(({ weights }) => {
      const weight = 4 * number < weights.length ? weights.readFloatLE(4 * number) : Number.NaN;
      return Number.isNaN(weight) ? null : Number(weight.toPrecision(6));
    });
  return {
    rounds: samples.map(({ round }) => round),
    quantiles: QUANTILES,
    bands: samples.map(({ band }) => band),
    clients: ids.flatMap((id) => {
      const client = roster.clients.get(id);
      return client ? [{ id, weights: line(client.number) }] : [];
    }),
  };
}
