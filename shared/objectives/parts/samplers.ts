import { count, properFraction } from '../../components/fields.js';
import type { Dataset } from '../../data/dataset.js';
import type { Random } from '../../math/random.js';
import { clip } from '../../math/scalars.js';
import type { Objective } from '../objective.js';
import { perDataset, type Split, wholeLists, wholeSplit } from './census.js';

export type Sampler = NonNullable<Objective['sample']>;

export const dualOptions = {
  positiveRate: properFraction(0.5, 'Share of a batch that is drawn from the positives.'),
};

export const groupOptions = { groupsPerBatch: count(8, 'Groups that share a batch.') };

export function draw<Item>(items: readonly Item[], size: number, random: Random): Item[] {
  return Array.from(random.sample(items.length, size), (place) => items[place]);
}

/** No row comes twice, so a short class shrinks the batch. */
export function drawClasses({ positives, negatives }: Split, size: number, share: number, random: Random): number[] {
  const wanted = clip(Math.round(size * share), 1, Math.max(1, size - 1));
  return [...draw(positives, wanted, random), ...draw(negatives, Math.max(1, size - wanted), random)];
}

export function dualSampler(positiveRate: number): Sampler {
  return (data, size, random) => drawClasses(wholeSplit(data), size, positiveRate, random);
}

export function listsWhere(isUsable: (list: Split) => boolean): (data: Dataset) => Split[] {
  return perDataset((data) => [...wholeLists(data).values()].filter(isUsable));
}

/** Draws groups, then an equal number of rows `within` each. */
export function groupedSampler(
  groupsPerBatch: number,
  lists: (data: Dataset) => Split[] = listsWhere(() => true),
  within: (list: Split, size: number, random: Random) => readonly number[] = (list, size, random) =>
    draw(list.rows, size, random),
): Sampler {
  return (data, size, random) => {
    const drawn = draw(lists(data), groupsPerBatch, random);
    return drawn.flatMap((list) => within(list, Math.ceil(size / drawn.length), random));
  };
}
