import { printable, quoted } from '../../shared/text.js';
import { DivergedError } from './divergence.js';
import type { Federation, RoundRecord } from './federation.js';
import { RepliesLostError } from './replies.js';
import { NOT_FINITE, type Round } from './round.js';

/** Rounds in a row in which every reply is non-finite before the model, and not a client, is blamed. */
const NON_FINITE_ATTEMPTS = 3;

/** All that differs between a simulation and a deployment: how work travels, and what time it is. */
export interface Transport {
  /** Resolves when a round may open. The place to admit and remove members. */
  beforeRound?(federation: Federation): Promise<void>;
  isAvailable(id: string, round: number): boolean;
  /** Hands out the round's work and feeds it what comes back, until it is settled. */
  collect(round: Round): Promise<void>;
  /** The round missed its quorum. Resolve to have it drawn again, or throw to give up. */
  onMissedQuorum(round: Round): Promise<void>;
  /** Whether the round's senders are enough to prove the model at fault. They are, unless this says otherwise. */
  isRepresentative?(round: Round): boolean;
}

export type RoundObserver = (record: RoundRecord, round: Round) => void | Promise<void>;

/** Runs the remaining rounds. The next one opens only after `onRound`, so that a store can commit first. */
export async function runRounds(
  federation: Federation,
  transport: Transport,
  onRound: RoundObserver,
  signal?: AbortSignal,
): Promise<void> {
  let attempt = 0;
  let nonFinite = 0;
  while (!federation.finished) {
    signal?.throwIfAborted();
    await transport.beforeRound?.(federation);
    const round = federation.open(attempt, (id) => transport.isAvailable(id, federation.state.round + 1));
    await Promise.all([transport.collect(round), federation.prepare()]);
    if (round.hasQuorum) {
      const record = await federation.close(round).catch((error: unknown) => {
        if (!(error instanceof RepliesLostError)) throw error;
      });
      // The same attempt draws the same cohort, whose clients give the same replies.
      if (record === undefined) continue;
      await onRound(record, round);
      attempt = 0;
      nonFinite = 0;
      continue;
    }
    nonFinite = onlyNonFinite(round) && transport.isRepresentative?.(round) !== false ? nonFinite + 1 : 0;
    if (nonFinite >= NON_FINITE_ATTEMPTS) throw new DivergedError(round.number, "no client's reply is finite");
    await transport.onMissedQuorum(round);
    attempt++;
  }
}

function onlyNonFinite(round: Round): boolean {
  const sent = [...round.outcomes.values()].filter(({ kind }) => kind === 'counted' || kind === 'refused');
  return sent.length > 0 && sent.every((ending) => ending.kind === 'refused' && ending.reason === NOT_FINITE);
}

/** Why a round fell short, in one sentence. */
export function describeMissedQuorum(round: Round): string {
  const causes: string[] = [];
  for (const [id, ending] of round.outcomes) {
    if (ending.kind !== 'counted' && causes.length < 3) causes.push(`${quoted(id)}: ${printable(ending.reason)}`);
  }
  const tally = `Round ${round.number} got ${round.counted} of the ${round.rules.quorum} usable replies that it needs`;
  return causes.length === 0 ? `${tally}.` : `${tally} (${causes.join('; ')}).`;
}
