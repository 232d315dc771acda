import type { Summary } from '../federation/summary.js';

export const CLIENT_METRICS_CAVEAT =
  "A client's metrics are the exported model's on the rows that it trained on, so they are optimistic.";

/** What a reader must know about which model a run exported. The terminal and the report say the same. */
export function exportNotes({ rounds, bestRound, exportedRound, stoppedEarly, unfinished }: Summary): string[] {
  const notes: string[] = [];
  if (unfinished) notes.push(`The run is unfinished: it was interrupted after round ${rounds}.`);
  if (stoppedEarly) notes.push(`The run stopped after round ${rounds}, because the validation loss no longer fell.`);
  if (exportedRound < rounds) {
    notes.push(
      `The best model is that of round ${exportedRound}, and it is the one exported: later rounds overfitted, or did ` +
        'worse on the validation rows for another reason. "earlyStopping": false exports the last.',
    );
  } else if (bestRound < rounds) {
    notes.push(
      `The last model is exported, but it has overfitted or got worse: the best on the validation rows was that of round ${bestRound}. ` +
        'To export the best, set "earlyStopping": {} and keep "averaging" above 0.',
    );
  }
  return notes;
}
