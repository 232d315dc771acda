import { SteelyardError } from '../errors.js';

/** Refuses what would give a figure without meaning. */
export function checkScores(scores: ArrayLike<number>, others: ArrayLike<unknown>, what: string = 'labels'): void {
  if (scores.length !== others.length) {
    throw new SteelyardError(`There are ${scores.length} scores but ${others.length} ${what}.`);
  }
  for (let row = 0; row < scores.length; row++) {
    if (Number.isNaN(scores[row])) throw new SteelyardError(`The score of row ${row} is not a number.`);
  }
}

export function checkShare(name: string, share: number): void {
  if (!(share > 0 && share <= 1)) throw new SteelyardError(`${name} must be above 0 and at most 1, not ${share}.`);
}

/** The places of the scores, highest first; of equal ones the earlier comes first. */
export function descending(scores: ArrayLike<number>): number[] {
  return Array.from(scores, (_, place) => place).sort((a, b) => scores[b] - scores[a] || a - b);
}

export function placesByGroup<Group>(groups: ArrayLike<Group>): Map<Group, number[]> {
  const places = new Map<Group, number[]>();
  for (let place = 0; place < groups.length; place++) {
    const known = places.get(groups[place]);
    if (known) known.push(place);
    else places.set(groups[place], [place]);
  }
  return places;
}

/** A metric's mean over the groups in which it is defined, each counting equally, and how many were `skipped`. */
export function meanByGroup(
  metric: (scores: number[], labels: number[]) => number | null,
  scores: ArrayLike<number>,
  labels: ArrayLike<number>,
  groups: ArrayLike<number | string>,
): { mean: number | null; skipped: number } {
  checkScores(scores, labels);
  checkScores(scores, groups, 'groups');
  const lists = [...placesByGroup(groups).values()];
  const of = (values: ArrayLike<number>, rows: number[]): number[] => rows.map((row) => values[row]);
  const defined = lists.flatMap((rows) => metric(of(scores, rows), of(labels, rows)) ?? []);
  const mean = defined.length === 0 ? null : defined.reduce((a, b) => a + b) / defined.length;
  return { mean, skipped: lists.length - defined.length };
}
