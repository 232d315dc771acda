import * as z from 'zod';

export type NumberField = z.ZodDefault<z.ZodNumber>;

export function positive(fallback: number, meaning: string): NumberField {
  return z.number().positive().default(fallback).describe(meaning);
}

export function nonNegative(fallback: number, meaning: string): NumberField {
  return z.number().min(0).default(fallback).describe(meaning);
}

/** A number from 0 to 1. */
export function fraction(fallback: number, meaning: string): NumberField {
  return z.number().min(0).max(1).default(fallback).describe(meaning);
}

export function count(fallback: number, meaning: string, most = 1e9): NumberField {
  return z.number().int().min(1).max(most).default(fallback).describe(meaning);
}

/** A number above 0 and at most 1. */
export function positiveFraction(fallback: number, meaning: string): NumberField {
  return z.number().positive().max(1).default(fallback).describe(meaning);
}

/** A number above 0 and below 1. */
export function properFraction(fallback: number, meaning: string): NumberField {
  return z.number().gt(0).lt(1).default(fallback).describe(meaning);
}
