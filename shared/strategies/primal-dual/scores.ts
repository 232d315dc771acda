import { clip } from '../../math/scalars.js';
import { median } from '../../math/statistics.js';
import { dot, norm } from '../../math/vectors.js';
import type { ValueAndGradient } from '../../optimizers/loss.js';
import type { Replies } from '../strategy.js';
import { positiveMedian, runningMean, weightedMean } from './running-statistics.js';

/** Running means that make scores, losses and norms comparable whatever the objective's scale. */
export type RunningScales = {
  /** Rounds that they cover. */
  rounds: number;
  /** The validation set's own score along the dual's direction, |lambda . grad f0| / |lambda|. */
  validationScore: number;
  /** Medians among trusted clients: of |lambda . g_i| / |lambda|, and of two norms. */
  clientScore: number;
  gradientNorm: number;
  moveNorm: number;
  /** The trusted clients' mean loss, their mean distance from it, and how far the validation loss is above it. */
  loss: number;
  lossSpread: number;
  lossGap: number;
};

/** What one reply says about its sender. */
export interface ReplyScore {
  /** The hypergradient lambda . g_i over its typical size. Above 0, more of this client raises f0. */
  readonly score: number;
  /** How far its loss is from the trusted clients', in units of their spread. */
  readonly lossZScore: number;
  /** The cosine between its gradient and its move, where it sent both. */
  readonly cosine: number | undefined;
  readonly gradientNorm: number;
  readonly moveNorm: number;
  /** The factor that clips its move. */
  readonly clipFactor: number;
}

export interface ScoringInputs {
  readonly replies: Replies;
  readonly trust: readonly number[];
  readonly dual: Float32Array;
  readonly validation: ValueAndGradient;
  /** f0 with every weight at 0: the loss of a model that knows nothing, even in a run that starts from a trained one. */
  readonly baselineLoss: number;
  readonly moveCap: number;
}

const MAX_SCORE = 3;
const MAX_LOSS_Z_SCORE = 20;
/** One round enters a running scale as at most this many times that scale, which bounds what a false claim can do. */
const MAX_OUTLIER_RATIO = 5;
/** Local steps favour flat directions, as the dual does, so an honest move scores higher than its gradient. */
const MOVE_DISCOUNT = 0.5;
/** As shares of the baseline loss: the validation loss below which the rows count as fitted, and a negligible loss. */
const FITTED_LOSS = 0.025;
const NEGLIGIBLE_LOSS = 0.05;

export function initialScales(): RunningScales {
  return {
    rounds: 0,
    validationScore: 0,
    clientScore: 0,
    gradientNorm: 0,
    moveNorm: 0,
    loss: 0,
    lossSpread: 0,
    lossGap: 0,
  };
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

/** The unit includes the gap to the validation loss, since the losses of memorised clients are closer than honest ones need be. */
function lossZScores(
  scales: RunningScales,
  { replies, trust, validation }: ScoringInputs,
  minUnits: readonly number[],
): number[] {
  const { rounds } = scales;
  if (rounds === 1) scales.loss = median(replies.losses, 'lower');
  const unit = scales.lossSpread + Math.abs(scales.lossGap);
  const limit = MAX_OUTLIER_RATIO * (unit || Math.abs(validation.value));
  const deviations = replies.losses.map((loss) => loss - scales.loss);
  if (trust.some((value) => value > 0)) {
    const clipped = deviations.map((deviation) => clip(deviation, -limit, limit));
    scales.loss = runningMean(scales.loss, scales.loss + weightedMean(clipped, trust), rounds);
    scales.lossSpread = runningMean(scales.lossSpread, weightedMean(clipped.map(Math.abs), trust), rounds);
  }
  scales.lossGap = runningMean(scales.lossGap, validation.value - scales.loss, rounds);
  return deviations.map((deviation, i) =>
    unit > 0 ? Math.min(MAX_LOSS_Z_SCORE, Math.abs(deviation) / Math.max(unit, minUnits[i])) : 0,
  );
}

/**
 * As the validation loss nears 0 so do all the scales, and differences of no consequence would look large beside them.
 * So a client that is part of a fitted model is measured in units of at least a negligible loss. That floor fades out by
 * twice the fitted loss, and helps no client that is already left out.
 */
function minimumUnits(scales: RunningScales, { trust, validation, baselineLoss }: ScoringInputs): number[] {
  const baseline = Math.abs(baselineLoss);
  const validationLoss = Math.abs(scales.rounds === 1 ? validation.value : scales.loss + scales.lossGap);
  const fitted = baseline > 0 ? clip(2 - validationLoss / (FITTED_LOSS * baseline), 0, 1) : 0;
  return trust.map((value) => (value > 0 ? fitted * NEGLIGIBLE_LOSS * baseline : 0));
}

/** Scores each reply, and advances the running scales by this round. */
export async function scoreReplies(scales: RunningScales, inputs: ScoringInputs): Promise<ReplyScore[]> {
  const { replies, trust, dual, validation, moveCap } = inputs;
  const moveNorms = await normsOf(replies, 'move');
  const gradientNorms = await normsOf(replies, 'gradient');
  const gradientScores = await replies.dots('gradient', dual);
  const moveScores = await replies.dots('move', dual);
  const gradientDotMove = await replies.products('gradient', 'move');
  const dualNorm = norm(dual);

  const rounds = ++scales.rounds;
  if (dualNorm > 0) {
    const validationScore = Math.abs(dot(dual, validation.gradient)) / dualNorm;
    scales.validationScore = runningMean(scales.validationScore, validationScore, rounds);
    const sizes = gradientScores.map((score) => Math.abs(score) / dualNorm);
    scales.clientScore = advanceScale(scales.clientScore, sizes, trust, rounds);
  }
  scales.gradientNorm = advanceScale(scales.gradientNorm, gradientNorms, trust, rounds);
  scales.moveNorm = advanceScale(scales.moveNorm, moveNorms, trust, rounds);
  const unit = (scales.validationScore + scales.clientScore) * dualNorm;
  const minUnits = minimumUnits(scales, inputs);

  return lossZScores(scales, inputs, minUnits).map((lossZScore, i) => {
    const moved = moveNorms[i] > 0 && scales.moveNorm > 0;
    const clipFactor = moved ? Math.min(1, (moveCap * scales.moveNorm) / moveNorms[i]) : 0;
    let score = gradientScores[i];
    // The move is what reaches the model, so a good gradient does not excuse a harmful one.
    if (moved && moveScores[i] > 0) {
      score = Math.max(score, (MOVE_DISCOUNT * clipFactor * moveScores[i] * scales.gradientNorm) / scales.moveNorm);
    }
    return {
      score: unit > 0 ? clip(score / Math.max(unit, minUnits[i]), -MAX_SCORE, MAX_SCORE) : 0,
      lossZScore,
      cosine: moved && gradientNorms[i] > 0 ? gradientDotMove[i] / (gradientNorms[i] * moveNorms[i]) : undefined,
      gradientNorm: gradientNorms[i],
      moveNorm: moveNorms[i],
      clipFactor,
    };
  });
}
