import * as z from 'zod';
import { SteelyardError } from '../../errors.js';
import type { Point } from '../objective.js';
import { logistic } from './scalar-functions.js';
import type { Term } from './term.js';

export type Scores = 'raw' | 'sigmoid';

export function scoresOption(fallback: Scores): z.ZodDefault<z.ZodEnum<{ raw: 'raw'; sigmoid: 'sigmoid' }>> {
  return z.enum(['raw', 'sigmoid']).default(fallback).describe("Whether a score is the model's logit or its sigmoid.");
}

export function columnOf({ z: outputs, width }: Point, column: number): Term {
  return outputs.pick(Int32Array.from({ length: outputs.length / width }, (_, row) => row * width + column));
}

/** One score a row: the only output, or how far the second exceeds the first. */
export function scoresOf(point: Point, scores: Scores = 'raw'): Term {
  if (point.width > 2) throw new SteelyardError(`This objective takes one or two outputs a row, not ${point.width}.`);
  const raw = point.width === 1 ? point.z : columnOf(point, 1).minus(columnOf(point, 0));
  return scores === 'raw' ? raw : raw.map(logistic());
}
