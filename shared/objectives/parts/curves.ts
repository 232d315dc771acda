import { clip, sigmoid, softplus } from '../../math/scalars.js';
import type { Curve } from './term.js';

export function logistic(scale = 1): Curve {
  return (x) => {
    const p = sigmoid(scale * x);
    const slope = p * sigmoid(-scale * x);
    return [p, scale * slope, scale * scale * slope * (1 - 2 * p)];
  };
}

/** height * softplus(scale x) */
export function softRamp(scale: number, height: number = 1 / scale): Curve {
  return (x) => {
    const p = sigmoid(scale * x);
    return [height * softplus(scale * x), height * scale * p, height * scale * scale * p * (1 - p)];
  };
}

/** [x]+ with its corner rounded over `smoothing`, times `height`. */
export function hinge(smoothing = 0, height = 1): Curve {
  return (x) => {
    const slope = smoothing === 0 ? Number(x > 0) : clip(x / smoothing, 0, 1);
    const bend = x > 0 && x < smoothing ? 1 / smoothing : 0;
    return [height * slope * (x - (smoothing * slope) / 2), height * slope, height * bend];
  };
}

export function squaredHinge(margin = 0): Curve {
  return (x) => (margin + x > 0 ? [(margin + x) ** 2, 2 * (margin + x), 2] : [0, 0, 0]);
}
