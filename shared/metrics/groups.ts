import { checkScores } from './checks.js';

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
