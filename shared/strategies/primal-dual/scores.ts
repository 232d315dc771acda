import { clip } from '../../math/scalars.js';
import { median } from '../../math/statistics.js';
import { norm } from '../../math/vectors.js';
import type { Lag, Replies } from '../strategy.js';
import { positiveMedian, runningMean, weightedMean } from './running-statistics.js';
import { curvaturesOf } from './stale-replies.js';

/** Running means that make scores, losses and norms comparable whatever the objective's scale. */
export type RunningScales = {
  /** Rounds that they cover. */
  rounds: number;
  /** The standard deviation of a validation row's score, over |lambda|. Absent until there is a dual. */
  scoreDeviation?: number;
  /** Medians among trusted clients. */
  gradientNorm: number;
  moveNorm: number;
  /** The trusted clients' mean loss. */
  loss: number;
  validationLoss?: number;
  /** Under row-level privacy: the mean squared norm of a validation row's gradient. */
  rowSquare?: number;
};

/** What one reply says about its sender. */
export interface ReplyScore {
  /** The hypergradient lambda . g_i, standardized. Above 0, more of this client raises f0. */
  readonly score: number;
  /** The same for its clipped move, brought to the length of a gradient. */
  readonly moveScore: number;
  /** How far its loss is above both the trusted clients' and the validation rows', as a share of the baseline loss. */
  readonly excessLoss: number;
  /** The cosine between its gradient and its move, where it sent both. */
  readonly cosine: number | undefined;
  /** lambda . h_i over the trusted clients' median, from -1 to 1, where it sent a product and that median is above 0. */
  readonly curvature: number | undefined;
  readonly moveNorm: number;
  /** The factor that clips its move. */
  readonly clipFactor: number;
}

export interface ScoringInputs {
  readonly replies: Replies;
  readonly trust: readonly number[];
  /** What each reply's loss owes to being for an earlier model. */
  readonly drifts: readonly number[];
  readonly lags?: readonly Lag[];
  readonly dual: Float32Array;
  /** Each reply's lambda . g_i, where clients measure it themselves. */
  readonly slopes?: readonly number[];
  readonly validationLoss: number;
  /** The standard deviation of lambda . (a row's gradient) in this round's validation batch. */
  readonly scoreDeviation: number;
  /** f0 with every weight at 0: the loss of a model that knows nothing, even in a run that starts from a trained one. */
  readonly baselineLoss: number;
}

const MAX_SCORE = 3;
/** One claim enters a running mean as at most this many times its scale, which bounds what a false one can do. */
export const MAX_OUTLIER_RATIO = 5;

export function initialScales(): RunningScales {
  return { rounds: 0, gradientNorm: 0, moveNorm: 0, loss: 0 };
}

export function standardized(score: number, deviation: number): number {
  return deviation > 0 ? clip(score / deviation, -MAX_SCORE, MAX_SCORE) : 0;
}

export async function normsOf(replies: Replies, part: string): Promise<Float64Array> {
  return (await replies.products(part, part)).map(Math.sqrt);
}

/** Advances a running mean of the trusted clients' median size. */
function advanceScale(scale: number, sizes: Float64Array, trust: readonly number[], rounds: number): number {
  const typical = positiveMedian(sizes.filter((_, i) => trust[i] > 0));
  if (scale === 0 || typical === 0) return scale || typical;
  return runningMean(scale, Math.min(typical, MAX_OUTLIER_RATIO * scale), rounds);
}

function excessLosses(
  scales: RunningScales,
  { replies, trust, drifts, validationLoss, baselineLoss }: ScoringInputs,
): number[] {
  const unit = Math.abs(baselineLoss) || Math.abs(validationLoss) || 1;
  const limit = MAX_OUTLIER_RATIO * unit;
  const losses = replies.losses.map((loss, i) =>
    clip(loss - drifts[i], validationLoss - limit, validationLoss + limit),
  );
  if (trust.some((value) => value > 0))
    scales.loss = runningMean(scales.loss, weightedMean(losses, trust), scales.rounds);
  scales.validationLoss = runningMean(scales.validationLoss ?? validationLoss, validationLoss, scales.rounds);
  const usual = Math.max(scales.loss, scales.validationLoss);
  return losses.map((loss) => (loss - usual) / unit);
}

/** Scores each reply, and advances the running scales by this round. `deviation` is the unit of the scores. */
export async function scoreReplies(
  scales: RunningScales,
  inputs: ScoringInputs,
  { moveCap, minDeviation }: { readonly moveCap: number; readonly minDeviation: number },
): Promise<{ scores: ReplyScore[]; deviation: number }> {
  const { replies, trust, dual } = inputs;
  const moveNorms = await normsOf(replies, 'move');
  const gradientNorms = await normsOf(replies, 'gradient');
  const gradientScores = inputs.slopes ?? (await replies.dots('gradient', dual));
  const moveScores = await replies.dots('move', dual);
  const gradientDotMove = await replies.products('gradient', 'move');
  const curvatures = await curvaturesOf(replies, dual, inputs.lags);
  const usualCurvature = median(
    curvatures.filter((value, i) => value !== 0 && trust[i] > 0),
    'lower',
  );

  const rounds = ++scales.rounds;
  const dualNorm = norm(dual);
  const latest = inputs.scoreDeviation / dualNorm;
  if (Number.isFinite(latest)) scales.scoreDeviation = runningMean(scales.scoreDeviation ?? latest, latest, rounds);
  scales.gradientNorm = advanceScale(scales.gradientNorm, gradientNorms, trust, rounds);
  scales.moveNorm = advanceScale(scales.moveNorm, moveNorms, trust, rounds);
  const deviation = Math.max((scales.scoreDeviation ?? 0) * dualNorm, minDeviation * Math.abs(inputs.baselineLoss));

  const scores = excessLosses(scales, inputs).map((excessLoss, i): ReplyScore => {
    const moved = moveNorms[i] > 0 && scales.moveNorm > 0;
    const clipFactor = moved ? Math.min(1, (moveCap * scales.moveNorm) / moveNorms[i]) : 0;
    const moveScore = moved ? (clipFactor * moveScores[i] * scales.gradientNorm) / scales.moveNorm : 0;
    // Rows that the model gets confidently wrong, such as a new class, give long moves and may truly curve downward.
    const leastCurvature = clipFactor < 1 ? 0 : -1;
    return {
      score: standardized(gradientScores[i], deviation),
      moveScore: standardized(moveScore, deviation),
      excessLoss,
      cosine: moved && gradientNorms[i] > 0 ? gradientDotMove[i] / (gradientNorms[i] * moveNorms[i]) : undefined,
      curvature:
        curvatures[i] !== 0 && usualCurvature > 0 ? clip(curvatures[i] / usualCurvature, leastCurvature, 1) : undefined,
      moveNorm: moveNorms[i],
      clipFactor,
    };
  });
  return { scores, deviation };
}
