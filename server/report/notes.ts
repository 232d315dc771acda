import { describeBudget } from '../../shared/privacy/wording.js';
import { describeMasking } from '../../shared/secure-aggregation/wording.js';
import type { Summary } from '../federation/summary.js';

export const CLIENT_METRICS_CAVEAT =
  "A client's metrics are the exported model's on the rows that it trained on, so they are optimistic.";

const PRIVACY_SCOPES = {
  row: 'Row counts are noisy, and losses and metrics were withheld.',
  client: 'That covers the model alone: the other files of the run describe the clients exactly.',
};

function privacyNotes({ privacy, seededNoise }: Summary): string[] {
  if (privacy === undefined) return [];
  const scope = seededNoise
    ? "A simulation draws its noise from the task's seed, so this model itself is not private."
    : PRIVACY_SCOPES[privacy.unit];
  return [`Differential privacy: the run spent ${describeBudget(privacy)}. ${scope}`];
}

/** What a reader must know about which model a run exported. The terminal and the report say the same. */
export function exportNotes(summary: Summary): string[] {
  const { rounds, bestRound, exportedRound, stoppedEarly, unfinished, secureAggregation } = summary;
  const notes = privacyNotes(summary);
  if (secureAggregation) {
    notes.push(
      `Secure aggregation: the strategy saw ${describeMasking(secureAggregation)}. No label weights were learned, and no client's rows were checked for findings.`,
    );
  }
  if (summary.virtualSeconds !== undefined)
    notes.push(`On the simulation's virtual clock the run took ${Math.round(summary.virtualSeconds)} s.`);
  if (unfinished) notes.push(`The run is unfinished: it was interrupted after round ${rounds}.`);
  if (stoppedEarly)
    notes.push(`The run stopped after round ${rounds}, because it no longer improved on the validation rows.`);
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
