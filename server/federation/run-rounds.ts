import { SumFailedError } from '../../shared/secure-aggregation/sum-result.js';
import type { Candidates } from './cohort.js';
import { DivergedError } from './divergence.js';
import type { Federation } from './federation.js';
import type { VectorKeepers } from './masked-replies.js';
import { RepliesLostError, releaseVectors } from './replies.js';
import type { Round } from './round.js';
import type { RoundRecord } from './state.js';

/** Attempts in a row in which every reply is non-finite before the model, and not a client, is blamed. */
const MAX_NON_FINITE_ATTEMPTS = 3;

/** All that differs between a simulation and a deployment: how work travels, and what time it is. */
export interface Transport {
  /** Under secure aggregation: the way to the vectors that the clients have kept. */
  readonly keepers?: VectorKeepers;
  /** Resolves when a round may start. The place to admit and remove members. */
  beforeRound?(federation: Federation): Promise<void>;
  isAvailable(id: string, round: number): boolean;
  /** The members that are available, where the transport keeps that list. Otherwise `isAvailable` is asked of each. */
  candidates?(): Candidates;
  /**
   * Sends each client its new work, and passes the answers to `round.receive` until the round is settled.
   * An asynchronous round goes on getting answers until the next call.
   */
  collect(round: Round): Promise<void>;
  /** Resolve to have the round sampled again, or throw to give up. */
  onMissedQuorum(round: Round): Promise<void>;
  /** Whether the round's senders are enough to prove the model at fault. They are, unless this says otherwise. */
  isRepresentative?(round: Round): boolean;
}

/**
 * The training loop of the simulator and of the server. `commit` stores a round, and the next one waits for it.
 * The steps are the methods of `Federation`, in the same order. Under `participation.buffer` a round is settled
 * by its first replies, and the other clients work on into later rounds.
 */
export async function runRounds(
  federation: Federation,
  transport: Transport,
  commit: (record: RoundRecord, round: Round) => void | Promise<void>,
  signal?: AbortSignal,
): Promise<void> {
  let attempt = 0;
  let nonFiniteAttempts = 0;
  let previous: Round | undefined;
  while (!federation.finished) {
    releaseVectors(previous?.replies().values() ?? []);
    signal?.throwIfAborted();
    await transport.beforeRound?.(federation);

    // 1. Sample a cohort from the clients that are available.
    const cohort = federation.sample(
      attempt,
      (id, number) => transport.isAvailable(id, number),
      transport.candidates?.(),
    );

    // 2. Request: the strategy says what each client must do. Now and then, it is also asked for evidence on its rows.
    await federation.inspector.prepare(cohort.invited);
    const round = federation.request(cohort);
    previous = round;

    // 3. Collect the replies. The coordinator does its own share meanwhile.
    await Promise.all([transport.collect(round), federation.prepare()]);
    if (!round.hasQuorum) {
      nonFiniteAttempts =
        round.allNonFinite && transport.isRepresentative?.(round) !== false ? nonFiniteAttempts + 1 : 0;
      if (nonFiniteAttempts >= MAX_NON_FINITE_ATTEMPTS)
        throw new DivergedError(round.number, "every client's reply holds NaN or infinite values");
      await transport.onMissedQuorum(round);
      attempt++;
      continue;
    }

    // 4. Aggregate: the strategy updates the model and the client weights.
    try {
      await federation.aggregate(round, transport.keepers);
    } catch (error) {
      // The same attempt samples the same cohort, whose clients give the same replies.
      if (error instanceof RepliesLostError) continue;
      if (!(error instanceof SumFailedError)) throw error;
      round.failure = error.message;
      await transport.onMissedQuorum(round);
      attempt++;
      continue;
    }

    // 5. Evaluate the model on the validation rows, and keep it if it is the best so far. Judge any evidence.
    const record = await federation.evaluate(round);
    federation.inspector.observe(round);

    // 6. Commit.
    await commit(record, round);
    attempt = 0;
    nonFiniteAttempts = 0;
  }
}
