import { resultFiles } from '../report/files.js';
import { buildTrace, MAX_TRACED_CLIENTS } from '../report/trace.js';
import type { RunFiles } from '../run/folder.js';
import type { Summary } from '../run/summary.js';
import type { Coordinator } from './coordinator.js';
import { spreadOfClients, weightHistoryOf } from './views.js';

/** A finished run's files. Its history comes from the store, so it is whole however often the run was resumed. */
export function storedResults(coordinator: Coordinator, summary: Summary): RunFiles {
  const history = coordinator.store.history(0, summary.rounds, summary.rounds);
  const { rounds, clients } = weightHistoryOf(coordinator, spreadOfClients(coordinator, MAX_TRACED_CLIENTS));
  return resultFiles(coordinator.federation, buildTrace(summary, history, { rounds, clients }), history);
}
