import { SteelyardError } from '../errors.js';
import { indices } from '../math/vectors.js';

interface Tie {
  positives: number;
  negatives: number;
}

/** The rows in groups of equal score, highest first. */
function ties(scores: ArrayLike<number>, labels: ArrayLike<number>): Tie[] {
  if (scores.length !== labels.length) {
    throw new SteelyardError(`There are ${scores.length} scores but ${labels.length} labels.`);
  }
  const groups: Tie[] = [];
  let previous = Number.NaN;
  for (const row of indices(scores.length).sort((a, b) => scores[b] - scores[a])) {
    if (Number.isNaN(scores[row])) throw new SteelyardError(`The score of row ${row} is not a number.`);
    if (scores[row] !== previous) groups.push({ positives: 0, negatives: 0 });
    groups[groups.length - 1][labels[row] > 0 ? 'positives' : 'negatives']++;
    previous = scores[row];
  }
  return groups;
}

/** The chance that a positive outscores a negative, a tie counting half; null without both classes. */
export function auc(scores: ArrayLike<number>, labels: ArrayLike<number>): number | null {
  let positives = 0;
  let negatives = 0;
  let wins = 0;
  for (const tie of ties(scores, labels)) {
    wins += tie.negatives * (positives + tie.positives / 2);
    positives += tie.positives;
    negatives += tie.negatives;
  }
  return positives === 0 || negatives === 0 ? null : wins / (positives * negatives);
}

/** The mean over positives of the precision at their score, not interpolated; null without positives. */
export function averagePrecision(scores: ArrayLike<number>, labels: ArrayLike<number>): number | null {
  let positives = 0;
  let rows = 0;
  let total = 0;
  for (const tie of ties(scores, labels)) {
    positives += tie.positives;
    rows += tie.positives + tie.negatives;
    total += (tie.positives * positives) / rows;
  }
  return positives === 0 ? null : total / positives;
}
