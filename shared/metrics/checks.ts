import { SteelyardError } from '../errors.js';

/** Rejects inputs on which a metric would be meaningless. */
export function checkScores(scores: ArrayLike<number>, others: ArrayLike<unknown>, what = 'labels'): void {
  if (scores.length !== others.length) {
    throw new SteelyardError(`There are ${scores.length} scores but ${others.length} ${what}.`);
  }
  for (let row = 0; row < scores.length; row++) {
    if (Number.isNaN(scores[row])) throw new SteelyardError(`The score of row ${row} is not a number.`);
  }
}

export function checkTopK(k: number): void {
  if (!(k >= 1)) throw new SteelyardError(`k must be at least 1, not ${k}.`);
}

export function checkFraction(name: string, share: number): void {
  if (!(share > 0 && share <= 1)) throw new SteelyardError(`${name} must be above 0 and at most 1, not ${share}.`);
}
