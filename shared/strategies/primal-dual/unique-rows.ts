// A client with rows that no other has, such as a whole class, looks like an outlier: its loss and its move are far
// above the others'. The validation rows tell it from a bad one. Their gradient is then longer than the typical client's,
// and points the same way as that client's.
import { norm, sum } from '../../math/vectors.js';
import type { Replies } from '../strategy.js';
import type { ReplyScore, RunningScales } from './scores.js';

/** A high loss is excused where the gradients' ratio and their cosine are above these. Wrong labels reach a cosine of 0.75. */
const MIN_RATIO_FOR_LOSS = 2;
const MIN_COSINE_FOR_LOSS = 0.85;
/** A move may pass its cap only if its cosine with the validation gradient is above this. */
const MIN_COSINE_FOR_MOVE = 0.3;

export interface UniqueRowsInputs {
  readonly replies: Replies;
  readonly validationGradient: Float32Array;
  readonly scales: RunningScales;
}

/** The validation gradient's norm over the typical client's. */
function gradientRatio({ validationGradient, scales }: UniqueRowsInputs): number {
  return scales.gradientNorm > 0 ? norm(validationGradient) / scales.gradientNorm : 0;
}

/** The scores, with a loss z-score of 0 for each helpful client whose high loss the validation rows share. */
export async function excuseHighLosses(
  scores: readonly ReplyScore[],
  inputs: UniqueRowsInputs,
): Promise<readonly ReplyScore[]> {
  const isCandidate = ({ score, lossZScore }: ReplyScore): boolean => score < 0 && lossZScore > 1;
  if (!(gradientRatio(inputs) > MIN_RATIO_FOR_LOSS) || !scores.some(isCandidate)) return scores;
  const dots = await inputs.replies.dots('gradient', inputs.validationGradient);
  const minDot = MIN_COSINE_FOR_LOSS * norm(inputs.validationGradient);
  return scores.map((reply, i) =>
    isCandidate(reply) && dots[i] > minDot * reply.gradientNorm ? { ...reply, lossZScore: 0 } : reply,
  );
}

/**
 * The coefficients of the moves after clipping. The clipped moves together may go further by the move that the validation
 * gradient's excess length would cause, each as far as it points that way. The validation rows set that budget.
 */
export async function clipCoefficients(
  coefficients: readonly number[],
  scores: readonly ReplyScore[],
  inputs: UniqueRowsInputs,
): Promise<number[]> {
  const { replies, validationGradient, scales } = inputs;
  const clipped = coefficients.map((c, i) => c * scores[i].clipFactor);
  const clippedLengths = scores.map(({ moveNorm }, i) => (coefficients[i] - clipped[i]) * moveNorm);
  const budget = (gradientRatio(inputs) - 1) * scales.moveNorm;
  if (!(budget > 0 && sum(clippedLengths) > 0)) return clipped;

  const dots = await replies.dots('move', validationGradient);
  const validationNorm = norm(validationGradient);
  const extraLengths = scores.map(({ moveNorm }, i) => {
    const cosine = dots[i] / (moveNorm * validationNorm);
    return cosine > MIN_COSINE_FOR_MOVE ? Math.min(clippedLengths[i], cosine * budget) : 0;
  });
  const share = Math.min(1, budget / sum(extraLengths));
  return clipped.map((c, i) => (extraLengths[i] > 0 ? c + (share * extraLengths[i]) / scores[i].moveNorm : c));
}
