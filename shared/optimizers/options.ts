import * as z from 'zod';
import { type NumberField, nonNegative, positive } from '../components/fields.js';
import { schedules } from './schedules.js';

export type FlagField = z.ZodDefault<z.ZodBoolean>;

export function lrOption(fallback: number): NumberField {
  return positive(fallback, 'Step size.');
}

/** The share of a running average that survives a step. */
export function betaOption(fallback: number, meaning = 'Momentum.'): NumberField {
  return z.number().min(0).lt(1).default(fallback).describe(meaning);
}

export function epsOption(fallback: number): NumberField {
  return positive(fallback, 'Added to the denominator, for numerical stability.');
}

export function flagOption(fallback: boolean, meaning: string): FlagField {
  return z.boolean().default(fallback).describe(meaning);
}

/** An upper limit, which null lifts. */
export function limitOption(fallback: number | null, meaning: string): z.ZodDefault<z.ZodNullable<z.ZodNumber>> {
  return z.number().positive().nullable().default(fallback).describe(meaning);
}

export function decoupledDecayOption(fallback: number): NumberField {
  return nonNegative(fallback, 'Decoupled weight decay, as in AdamW.');
}

const steps = z.number().int().min(1).optional();

export const commonOptions = {
  weightDecay: nonNegative(0, 'Adds this times the weights to the gradient.'),
  clipGradient: limitOption(null, 'Largest norm of a gradient, before weight decay.'),
  schedule: schedules.schema().meta({ id: 'schedule' }).optional().describe('Scales the step size over the whole job.'),
  epochLength: steps.describe('Batches in an epoch. A task supplies it.'),
  totalSteps: steps.describe('Steps in the whole job. A task supplies it.'),
};
