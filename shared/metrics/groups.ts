import { checkScores } from './checks.js';

export function indicesByGroup<Group>(groups: ArrayLike<Group>): Map<Group, number[]> {
  const indices = new Map<Group, number[]>();
  for (let index = 0; index < groups.length; index++) {
    const known = indices.get(groups[index]);
    if (known) known.push(index);
    else indices.set(groups[index], [index]);
  }
  return indices;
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
  const lists = [...indicesByGroup(groups).values()];
  const of = (values: ArrayLike<number>, rows: number[]): number[] => rows.map((row) => values[row]);
  const defined = lists.flatMap((rows) => metric(of(scores, rows), of(labels, rows)) ?? []);
  const mean = defined.length === 0 ? null : defined.reduce((a, b) => a + b) / defined.length;
  return { mean, skipped: lists.length - defined.length };
}
