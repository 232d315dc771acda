import { printable } from '../../shared/text.js';
import type { Status } from '../api.js';

/** What a session knows at one moment. */
export interface Situation {
  round: number;
  rounds: number;
  ended?: 'finished' | 'stopped';
  /** Why the last connection was lost or could not be made. */
  outage?: string;
  /** Present from a briefing until its connection is lost. */
  connection?: {
    /** The rows fit the briefing. */
    prepared: boolean;
    /** What the coordinator was last told. */
    ready: boolean;
    /** Stands for the work that awaits an answer. */
    working?: object;
  };
  coordinator?: { readonly phase: string; readonly awaiting?: string };
}

export function statusOf(now: Situation, obstacle: string | undefined): Status {
  const { round, rounds, ended, connection, coordinator } = now;
  const status = (phase: Status['phase'], detail?: string): Status => ({
    phase,
    ...(detail !== undefined && { detail: printable(detail) }),
    round,
    rounds,
  });
  if (ended !== undefined) return status(ended);
  if (connection === undefined) return status('connecting', now.outage);
  if (!connection.prepared) return status('preparing');
  if (obstacle !== undefined) return status('paused', obstacle);
  if (connection.working !== undefined) return status('training');
  return status('waiting', coordinator?.phase === 'paused' ? 'the operator has paused the run' : coordinator?.awaiting);
}
