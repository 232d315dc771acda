import { SteelyardError } from '../errors.js';
import { sigmoid, softplus } from '../math/scalars.js';
import { softmax } from '../math/softmax.js';
import { defineObjective, type ObjectiveDefinition, type Outputs, type Point } from './objective.js';

function classOf({ batch, width }: Point, row: number): number {
  const label = batch.labels[row];
  const classes = Math.max(2, width);
  if (Number.isInteger(label) && label >= 0 && label < classes) return label;
  throw new SteelyardError(`Row ${row} has the label ${label}, but the model knows the classes 0 to ${classes - 1}.`);
}

function binary(point: Point, dz: Outputs, rz?: ArrayLike<number>, rdz?: Outputs): number {
  const { z, rows } = point;
  let total = 0;
  for (let row = 0; row < rows; row++) {
    const sign = classOf(point, row) === 1 ? -1 : 1;
    total += softplus(sign * z[row]);
    dz[row] = (sign * sigmoid(sign * z[row])) / rows;
    if (rz && rdz) rdz[row] = (sigmoid(z[row]) * sigmoid(-z[row]) * rz[row]) / rows;
  }
  return total / rows;
}

function categorical(point: Point, dz: Outputs, rz?: ArrayLike<number>, rdz?: Outputs): number {
  const { z, rows, width } = point;
  const p = new Float64Array(width);
  let total = 0;
  for (let row = 0, at = 0; row < rows; row++, at += width) {
    const label = classOf(point, row);
    total += softmax(z, at, p) - z[at + label];
    for (let k = 0; k < width; k++) dz[at + k] = (p[k] - (k === label ? 1 : 0)) / rows;
    if (!(rz && rdz)) continue;
    let meanTangent = 0;
    for (let k = 0; k < width; k++) meanTangent += p[k] * rz[at + k];
    for (let k = 0; k < width; k++) rdz[at + k] = (p[k] * (rz[at + k] - meanTangent)) / rows;
  }
  return total / rows;
}

export const crossEntropy: ObjectiveDefinition = defineObjective({
  name: 'cross-entropy',
  summary: 'Mean cross-entropy of logits. One output unit means two classes.',
  options: {},
  labels: 'classes',
  create: () => ({
    slope: (point, dz) => ({ value: (point.width === 1 ? binary : categorical)(point, dz) }),
    curvature: (point, rz, dz, rdz) => (point.width === 1 ? binary : categorical)(point, dz, rz, rdz),
  }),
});
