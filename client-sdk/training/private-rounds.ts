import type { Dataset } from '../../shared/data/dataset.js';
import { keyOf } from '../../shared/engines/frozen-prefix.js';
import { SteelyardError } from '../../shared/errors.js';
import { sum } from '../../shared/math/vectors.js';
import { acceptedWork, DECLINES } from '../../shared/privacy/disclosure.js';
import { Noise } from '../../shared/privacy/noise.js';
import { describeBudget, shownDelta, shownEpsilon } from '../../shared/privacy/wording.js';
import type { Answer, Privacy, Work } from '../../shared/round/work.js';
import type { BriefRequest, LearnerHooks } from './learner.js';
import { PrivacyAccount, type Spending } from './privacy-account.js';
import { declineOf, PrivateTrainer } from './private-trainer.js';
import type { LocalResult, TrainingOptions } from './trainer.js';

const DEFAULT_MAX_DELTA = 1e-4;
/** So that three runs of 0.1 fit a bound of 0.3. */
const SUM_TOLERANCE: number = 1 + 1e-12;

function checkOwnersBound({ maxEpsilon, maxDelta }: BriefRequest): void {
  if (maxEpsilon !== undefined && !(Number.isFinite(maxEpsilon) && maxEpsilon > 0)) {
    throw new SteelyardError('"maxEpsilon" must be a number above 0.');
  }
  if (maxDelta === undefined) return;
  if (maxEpsilon === undefined)
    throw new SteelyardError('"maxDelta" (--max-delta) needs "maxEpsilon" (--max-epsilon).');
  if (!(Number.isFinite(maxDelta) && maxDelta > 0 && maxDelta < 1)) {
    throw new SteelyardError('"maxDelta" must be a number above 0 and below 1.');
  }
}

function accountOf(
  { id, run, briefing }: BriefRequest,
  { epsilon, delta }: Privacy,
  ask: NonNullable<LearnerHooks['ask']>,
): PrivacyAccount {
  const { rounds, localSteps, batchSize } = briefing.task;
  const key = JSON.stringify([run, epsilon, delta, rounds, localSteps, batchSize]);
  return new PrivacyAccount(
    {
      read: (name) => ask({ kind: 'read', name }),
      write: async (name, bytes) => void (await ask({ kind: 'write', name, bytes })),
      create: async (name, bytes) => void (await ask({ kind: 'create', name, bytes })),
    },
    id,
    key,
    { epsilon, delta },
  );
}

/** A device's rounds under row-level privacy. No reply leaves before the account that holds its cost is durable. */
export class PrivateRounds {
  private readonly noise = Noise.secure();
  private hasNotedFailures = false;

  private constructor(
    private readonly request: BriefRequest,
    private readonly privacy: Privacy,
    private readonly trainer: PrivateTrainer,
    private readonly account: PrivacyAccount,
    private readonly onNote: LearnerHooks['onNote'],
  ) {}

  /** Comes before any row is read. It refuses a task that is weaker than the owner demands, or that is not covered. */
  static async open(request: BriefRequest, { ask, onNote }: LearnerHooks): Promise<PrivateRounds | undefined> {
    checkOwnersBound(request);
    const { privacy } = request.briefing.task;
    if (privacy?.unit !== 'row') {
      if (request.maxEpsilon !== undefined) {
        const offer = privacy ? 'only client-level privacy, which trusts the coordinator' : 'no differential privacy';
        throw new SteelyardError(
          `This client demands row-level privacy with epsilon at most ${request.maxEpsilon}, and the task has ${offer}. Nothing was sent.`,
        );
      }
      if (privacy)
        onNote?.(`The coordinator sees exact updates, and promises a model with ${describeBudget(privacy)}.`);
      return undefined;
    }
    if (request.holdBack) {
      throw new SteelyardError(
        'Row-level privacy does not cover holding rows back, since adding one row can change which others are held back. ' +
          'Join without "holdBack" (--hold-back, --fine-tune).',
      );
    }
    if (ask === undefined) throw new Error('A private learner needs the device store.');
    const account = accountOf(request, privacy, ask);
    const trainer = await PrivateTrainer.create(request.briefing, request.engine);
    const rounds = new PrivateRounds(request, privacy, trainer, account, onNote);
    try {
      const earlier = rounds.checkBound(await account.read());
      const before = earlier > 0 ? ` Earlier runs have spent epsilon ${shownEpsilon(earlier)} besides.` : '';
      onNote?.(`This device adds noise, and stops at ${describeBudget(privacy)}.${before}`);
      if (request.keepsState === false)
        onNote?.(
          'With { state: false } the privacy account ends with this client. Joining again spends the budget again.',
        );
      return rounds;
    } catch (error) {
      trainer.dispose();
      throw error;
    }
  }

  async train(data: Dataset, work: Work, onStep: TrainingOptions['onStep']): Promise<LocalResult> {
    const { outcome, spending: { rows, replies = 0 } = {} } = await this.answer(data, work, onStep);
    const { unit, delta, epsilon: budget } = this.privacy;
    // A reply that was charged beyond the budget was never sent.
    const epsilon = rows && this.trainer.budget.spent(rows, Math.min(replies, this.request.briefing.task.rounds));
    const privacy = epsilon ? { unit, delta, budget, epsilon } : undefined;
    // The optimizer's state is in the account. Tracked state would be reset by a change of rows, which could show.
    return { outcome, state: { objective: {}, optimizer: {} }, privacy };
  }

  dispose(): void {
    this.trainer.dispose();
  }

  private async answer(
    data: Dataset,
    work: Work,
    onStep: TrainingOptions['onStep'],
  ): Promise<{ outcome: Answer; spending?: Spending }> {
    const { account, trainer, noise } = this;
    const { id, briefing } = this.request;
    const { rounds } = briefing.task;
    const declined = declineOf(work);
    if (declined) return { outcome: declined };
    // A collision would only send the same move again.
    const { weights, ...instructions } = acceptedWork(work);
    const digest = JSON.stringify([instructions, keyOf(weights)]);
    const { last, ...before } = await account.read();
    const rows = before.rows ?? trainer.budget.noisyRows(data.rows, noise);
    const release = (move: Float32Array, spending: Spending): { outcome: Answer; spending: Spending } => {
      this.checkBound(spending);
      // Another process with this state may have answered meanwhile.
      if (spending.replies > rounds) return { outcome: { declined: DECLINES.spent }, spending };
      if (spending.rows !== rows) return { outcome: { declined: DECLINES.twice }, spending };
      return { outcome: trainer.answer(id, work, rows, move), spending };
    };
    if (last?.work === digest) return release(last.move, before);
    if (before.replies >= rounds) return { outcome: { declined: DECLINES.spent }, spending: before };

    const { move, state } = await trainer.move({ id, data, rows, state: last?.state }, work, noise, onStep);
    this.noteFailures();
    return release(move, await account.charge(rows, { work: digest, move, state }));
  }

  /**
   * Returns the epsilon of the other runs. Each counts with its whole budget, since the coordinator chose when it
   * stopped. Budgets add up even where they were chosen adaptively (Rogers et al., 2016).
   */
  private checkBound({ otherRuns: others }: Spending): number {
    const earlier = {
      epsilon: sum(others.map(({ epsilon }) => epsilon)),
      delta: sum(others.map(({ delta }) => delta)),
    };
    const { maxEpsilon, maxDelta = DEFAULT_MAX_DELTA } = this.request;
    if (maxEpsilon === undefined) return earlier.epsilon;
    for (const [name, bound, shown] of [
      ['epsilon', maxEpsilon, shownEpsilon],
      ['delta', maxDelta, shownDelta],
    ] as const) {
      if (earlier[name] + this.privacy[name] <= bound * SUM_TOLERANCE) continue;
      const spent = others.length > 0 ? ` Earlier runs under this id have spent ${shown(earlier[name])} already.` : '';
      const otherRows = others.length > 0 ? ' or, with other rows than before, join under another id' : '';
      throw new SteelyardError(
        `The task asks for ${name} ${shown(this.privacy[name])}, and this client allows ${shown(bound)} in all.${spent} ` +
          `To take part, raise ${name === 'delta' ? '"maxDelta" (--max-delta)' : 'that bound'}${otherRows}.`,
      );
    }
    return earlier.epsilon;
  }

  private noteFailures(): void {
    if (this.hasNotedFailures || this.trainer.gradients.failedRows === 0) return;
    this.hasNotedFailures = true;
    this.onNote?.('The model cannot take some of these rows. They are left out, and the coordinator is not told.');
  }
}
