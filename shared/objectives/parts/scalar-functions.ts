import { clip, sigmoid, softplus } from '../../math/scalars.js';
import type { ScalarFunction } from './term.js';

export function logistic(scale = 1): ScalarFunction {
  return (x) => {
    const p = sigmoid(scale * x);
    const derivative = p * sigmoid(-scale * x);
    return [p, scale * derivative, scale * scale * derivative * (1 - 2 * p)];
  };
}

/** height * softplus(scale x) */
export function scaledSoftplus(scale: number, height: number = 1 / scale): ScalarFunction {
  return (x) => {
    const p = sigmoid(scale * x);
    return [height * softplus(scale * x), height * scale * p, height * scale * scale * p * (1 - p)];
  };
}

/** [x]+ with its corner rounded over `smoothing`, times `height`. */
export function hinge(smoothing = 0, height = 1): ScalarFunction {
  return (x) => {
    const derivative = smoothing === 0 ? Number(x > 0) : clip(x / smoothing, 0, 1);
    const secondDerivative = x > 0 && x < smoothing ? 1 / smoothing : 0;
    return [height * derivative * (x - (smoothing * derivative) / 2), height * derivative, height * secondDerivative];
  };
}

export function squaredHinge(margin = 0): ScalarFunction {
  return (x) => (margin + x > 0 ? [(margin + x) ** 2, 2 * (margin + x), 2] : [0, 0, 0]);
}
