import type { Dataset } from '../../data/dataset.js';
import { indicesByGroup } from '../../metrics/groups.js';
import type { Batch } from '../objective.js';
import type { Place } from './memory.js';

export type Labelled = Pick<Batch, 'labels' | 'groups'>;

/** Some rows, and which of them have a label above 0. */
export interface Split {
  readonly rows: readonly number[];
  readonly positives: readonly number[];
  readonly negatives: readonly number[];
}

/** Works something out once for each data set, whose arrays are never written. */
export function perDataset<Result>(compute: (data: Dataset) => Result): (data: Dataset) => Result {
  const results = new WeakMap<Dataset, Result>();
  return (data) => {
    const result = results.get(data) ?? compute(data);
    results.set(data, result);
    return result;
  };
}

export function splitOf({ labels }: Labelled, rows: readonly number[] = [...labels.keys()]): Split {
  return {
    rows,
    positives: rows.filter((row) => labels[row] > 0),
    negatives: rows.filter((row) => !(labels[row] > 0)),
  };
}

/** The rows of each group, in the order of their first rows. Without groups, all rows are group 0. */
export function listsOf(data: Labelled): Map<number, Split> {
  if (data.groups === undefined) return new Map([[0, splitOf(data)]]);
  return new Map([...indicesByGroup(data.groups)].map(([group, rows]) => [group, splitOf(data, rows)]));
}

export const wholeSplit: (data: Dataset) => Split = perDataset((data) => splitOf(data));
export const wholeLists: (data: Dataset) => Map<number, Split> = perDataset(listsOf);

/** The classes of the data that a batch was drawn from. */
export function populationOf(batch: Batch): Split {
  return batch.source ? wholeSplit(batch.source) : splitOf(batch);
}

/** Where the state of these rows of a batch is kept. */
export function placeOfRows({ ids }: Batch, rows: readonly number[], among?: number): Place {
  return { scope: 'rows', ids: ids ? rows.map((row) => ids[row]) : rows, among };
}

export function placeOfGroups({ source }: Batch, groups: Iterable<number>): Place {
  return { scope: 'groups', ids: [...groups], among: source && wholeLists(source).size };
}
