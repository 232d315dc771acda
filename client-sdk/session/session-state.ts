import { printable } from '../../shared/text.js';
import type * as Api from '../api.js';
import type { Masking } from './masking.js';

/** The mutable state of a session, from which its public `Status` is derived. */
export interface SessionState {
  round: number;
  rounds: number;
  ended?: 'finished' | 'stopped';
  /** Why the last connection was lost or could not be made. */
  disconnectReason?: string;
  /** Present from a briefing until its connection is lost. */
  connection?: {
    /** The rows fit the briefing. */
    prepared: boolean;
    /** What the coordinator was last told. */
    ready: boolean;
    /** Identifies the work message that has not been answered yet. */
    pendingWork?: object;
    /** Present where the briefing has secure aggregation. */
    masking?: Promise<Masking>;
  };
  coordinator?: { readonly phase: string; readonly awaiting?: string };
}

export function statusOf(state: SessionState, pauseReason: string | undefined): Api.Status {
  const { round, rounds, ended, connection, coordinator } = state;
  const status = (phase: Api.Status['phase'], detail?: string): Api.Status => ({
    phase,
    ...(detail !== undefined && { detail: printable(detail) }),
    round,
    rounds,
  });
  if (ended !== undefined) return status(ended);
  if (connection === undefined) return status('connecting', state.disconnectReason);
  if (!connection.prepared) return status('preparing');
  if (pauseReason !== undefined) return status('paused', pauseReason);
  if (connection.pendingWork !== undefined) return status('training');
  return status('waiting', coordinator?.phase === 'paused' ? 'the operator has paused the run' : coordinator?.awaiting);
}
