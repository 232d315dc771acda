import { clip } from '../../shared/math/scalars.js';
import { dot, norm } from '../../shared/math/vectors.js';
import type { ValueAndGradient } from '../../shared/optimizers/loss.js';
import type { Part } from '../../shared/round/work.js';
import type { Replies } from '../federation/replies.js';
import { follow, positiveMedian, weightedMean } from './running.js';

/** Running figures that make scores, losses and norms comparable whatever the objective's scale. */
export type Yardsticks = {
  /** Rounds that they have followed. */
  seen: number;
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
export interface Evidence {
  /** lambda . g_i over the usual size of a score. Above 0, more of this client raises f0. */
  readonly score: number;
  /** How far its loss is from the trusted clients', in units of their spread. */
  readonly oddness: number;
  /** The cosine between its gradient and its move, where it sent both. */
  readonly agreement: number | undefined;
  /** The factor that clips its move. */
  readonly shrink: number;
}

export interface Hearing {
  readonly replies: Replies;
  readonly trust: readonly number[];
  readonly dual: Float32Array;
  readonly validation: ValueAndGradient;
  readonly moveCap: number;
}

/** Bounds on what one claim can do to a mean. */
const MOST_SCORE = 3;
const MOST_ODDNESS = 20;
const MOST_PULL = 5;
/** Local steps favour flat directions, as the dual does, so an honest move scores higher than its gradient. */
const MOVE_DISCOUNT = 0.5;

export function initialYardsticks(): Yardsticks {
  return {
    seen: 0,
    validationScore: 0,
    clientScore: 0,
    gradientNorm: 0,
    moveNorm: 0,
    loss: 0,
    lossSpread: 0,
    lossGap: 0,
  };
}

export async function normsOf(replies: Replies, part: Part): Promise<Float64Array> {
  return (await replies.products(part, part)).map(Math.sqrt);
}

function followMedian(usual: number, sizes: Float64Array, trust: readonly number[], seen: number): number {
  const median = positiveMedian(sizes.filter((_, i) => trust[i] > 0));
  if (usual === 0 || median === 0) return usual || median;
  return follow(usual, Math.min(median, MOST_PULL * usual), seen);
}

/** The gap joins the spread, since clients that the model has memorised agree more than honest ones need to. */
function oddnessOfLosses(usual: Yardsticks, { replies, trust, validation }: Hearing): number[] {
  if (usual.seen === 1) usual.loss = replies.losses.toSorted((a, b) => a - b)[(trust.length - 1) >> 1];
  const unit = usual.lossSpread + Math.abs(usual.lossGap);
  const reach = MOST_PULL * (unit || Math.abs(validation.value));
  const distances = replies.losses.map((loss) => loss - usual.loss);
  if (trust.some((value) => value > 0)) {
    const pulls = distances.map((distance) => clip(distance, -reach, reach));
    usual.loss = follow(usual.loss, usual.loss + weightedMean(pulls, trust), usual.seen);
    usual.lossSpread = follow(usual.lossSpread, weightedMean(pulls.map(Math.abs), trust), usual.seen);
  }
  usual.lossGap = follow(usual.lossGap, validation.value - usual.loss, usual.seen);
  return distances.map((distance) => (unit > 0 ? Math.min(MOST_ODDNESS, Math.abs(distance) / unit) : 0));
}

/** Measures each reply, and advances the yardsticks by this round. */
export async function gatherEvidence(usual: Yardsticks, hearing: Hearing): Promise<Evidence[]> {
  const { replies, trust, dual, validation, moveCap } = hearing;
  const moveNorms = await normsOf(replies, 'move');
  const gradientNorms = await normsOf(replies, 'gradient');
  const gradientScores = await replies.dots('gradient', dual);
  const moveScores = await replies.dots('move', dual);
  const overlaps = await replies.products('gradient', 'move');
  const length = norm(dual);

  usual.seen++;
  if (length > 0) {
    usual.validationScore = follow(
      usual.validationScore,
      Math.abs(dot(dual, validation.gradient)) / length,
      usual.seen,
    );
    const sizes = gradientScores.map((score) => Math.abs(score) / length);
    usual.clientScore = followMedian(usual.clientScore, sizes, trust, usual.seen);
  }
  usual.gradientNorm = followMedian(usual.gradientNorm, gradientNorms, trust, usual.seen);
  usual.moveNorm = followMedian(usual.moveNorm, moveNorms, trust, usual.seen);
  const unit = (usual.validationScore + usual.clientScore) * length;

  return oddnessOfLosses(usual, hearing).map((oddness, i) => {
    const moved = moveNorms[i] > 0 && usual.moveNorm > 0;
    const shrink = moved ? Math.min(1, (moveCap * usual.moveNorm) / moveNorms[i]) : 0;
    let score = gradientScores[i];
    // The move is what reaches the model, so a good gradient does not excuse a harmful one.
    if (moved && moveScores[i] > 0) {
      score = Math.max(score, (MOVE_DISCOUNT * shrink * moveScores[i] * usual.gradientNorm) / usual.moveNorm);
    }
    return {
      score: unit > 0 ? clip(score / unit, -MOST_SCORE, MOST_SCORE) : 0,
      oddness,
      agreement: moved && gradientNorms[i] > 0 ? overlaps[i] / (gradientNorms[i] * moveNorms[i]) : undefined,
      shrink,
    };
  });
}
