import type { ClientRoundReport } from './api.js';

/** @deprecated Use `ClientRoundReport`. */
export type RoundReport = ClientRoundReport;
