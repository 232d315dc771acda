import { count, properFraction } from '../../components/fields.js';
import type { Dataset } from '../../data/dataset.js';
import type { Random } from '../../math/random.js';
import { clip } from '../../math/scalars.js';
import type { Objective } from '../objective.js';
import { type ClassSplit, datasetClasses, datasetGroups, memoizeByDataset } from './splits.js';

export type Sampler = NonNullable<Objective['sample']>;

export const stratifiedOptions = {
  positiveRate: properFraction(0.5, 'Share of a batch that is drawn from the positives.'),
};

export const groupOptions = { groupsPerBatch: count(8, 'Groups that share a batch.') };

export function sampleItems<Item>(items: readonly Item[], size: number, random: Random): Item[] {
  return Array.from(random.sample(items.length, size), (index) => items[index]);
}

/** Samples each class without replacement, so the batch is smaller if a class has too few rows. */
export function sampleClasses(
  { positives, negatives }: ClassSplit,
  size: number,
  share: number,
  random: Random,
): number[] {
  const wanted = clip(Math.round(size * share), 1, Math.max(1, size - 1));
  return [...sampleItems(positives, wanted, random), ...sampleItems(negatives, Math.max(1, size - wanted), random)];
}

export function stratifiedSampler(positiveRate: number): Sampler {
  return (data, size, random) => sampleClasses(datasetClasses(data), size, positiveRate, random);
}

export function listsWhere(isUsable: (list: ClassSplit) => boolean): (data: Dataset) => ClassSplit[] {
  return memoizeByDataset((data) => [...datasetGroups(data).values()].filter(isUsable));
}

/** Draws groups, then an equal number of rows `within` each. */
export function groupedSampler(
  groupsPerBatch: number,
  lists: (data: Dataset) => ClassSplit[] = listsWhere(() => true),
  within: (list: ClassSplit, size: number, random: Random) => readonly number[] = (list, size, random) =>
    sampleItems(list.rows, size, random),
): Sampler {
  return (data, size, random) => {
    const drawn = sampleItems(lists(data), groupsPerBatch, random);
    return drawn.flatMap((list) => within(list, Math.ceil(size / drawn.length), random));
  };
}
