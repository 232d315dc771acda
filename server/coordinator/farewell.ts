import type { Coordinator } from './coordinator.js';
import type { Presence } from './presence.js';

/** Each client gets its own copy of the model, so a crowd is told in batches. */
const BATCH_BYTES = 32 * 2 ** 20;
const BATCH_MS = 1000;
const SHORTEST_WAIT_MS = 5000;

export function tellFinished({ ledger, outbox }: Coordinator, presence: Presence): void {
  const { link } = presence;
  if (link === undefined) return;
  const { round, model, threshold } = ledger.committed;
  outbox.send(link, { type: 'finished', round, weight: ledger.weightOf(link.id), weights: model, threshold });
  presence.told = true;
}

/** Tells clients that the run is over, and waits one grace at most for them to hang up; after a restart, for all members. */
export async function farewell(coordinator: Coordinator, restarted: boolean): Promise<void> {
  const { roster, ledger, changes, graceMs } = coordinator;
  const members = [...ledger.committed.members.keys()].filter((id) => !roster.clients.get(id)?.revoked);
  const owed = members.map((id) => roster.of(id)).filter((presence) => restarted || presence.drawable);
  const online = [...roster.all()].filter(({ link }) => link);
  const batchSize = Math.ceil(BATCH_BYTES / ledger.committed.model.byteLength);
  const haveHungUp = (presences: Iterable<Presence>): boolean => [...presences].every(({ link }) => !link);
  // Being stopped now takes nothing from a run that is complete.
  const wait = (condition: () => boolean, milliseconds: number): Promise<void> =>
    changes.until(condition, milliseconds).catch(() => {});

  for (let start = 0; start < online.length; start += batchSize) {
    const batch = online.slice(start, start + batchSize).filter(({ told }) => !told);
    for (const presence of batch) tellFinished(coordinator, presence);
    await wait(() => haveHungUp(batch), BATCH_MS);
  }
  await wait(() => owed.every(({ told }) => told) && haveHungUp(roster.all()), Math.max(graceMs, SHORTEST_WAIT_MS));
}
