import type { Dataset } from '../../data/dataset.js';
import { indicesByGroup } from '../../metrics/groups.js';
import type { Batch } from '../objective.js';
import type { StateSlots } from './memory.js';
import { Term } from './term.js';

export type Labelled = Pick<Batch, 'labels' | 'groups'>;

/** Some rows, and which of them have a label above 0. */
export interface ClassSplit {
  readonly rows: readonly number[];
  readonly positives: readonly number[];
  readonly negatives: readonly number[];
}

/** Memoizes a function of a data set, which is safe because its arrays are never written. */
export function memoizeByDataset<Result>(compute: (data: Dataset) => Result): (data: Dataset) => Result {
  const results = new WeakMap<Dataset, Result>();
  return (data) => {
    const result = results.get(data) ?? compute(data);
    results.set(data, result);
    return result;
  };
}

export function splitByClass({ labels }: Labelled, rows: readonly number[] = [...labels.keys()]): ClassSplit {
  return {
    rows,
    positives: rows.filter((row) => labels[row] > 0),
    negatives: rows.filter((row) => !(labels[row] > 0)),
  };
}

/** The rows of each group, in the order of their first rows. Without groups, all rows are group 0. */
export function splitByGroup(data: Labelled): Map<number, ClassSplit> {
  if (data.groups === undefined) return new Map([[0, splitByClass(data)]]);
  return new Map([...indicesByGroup(data.groups)].map(([group, rows]) => [group, splitByClass(data, rows)]));
}

export const datasetClasses: (data: Dataset) => ClassSplit = memoizeByDataset((data) => splitByClass(data));
export const datasetGroups: (data: Dataset) => Map<number, ClassSplit> = memoizeByDataset(splitByGroup);

/** The classes of the data that a batch was drawn from. */
export function sourceClasses(batch: Batch): ClassSplit {
  return batch.source ? datasetClasses(batch.source) : splitByClass(batch);
}

/** The slots in which the state of these rows of a batch is stored. */
export function rowSlots({ ids }: Batch, rows: readonly number[], among?: number): StateSlots {
  return { scope: 'rows', ids: ids ? rows.map((row) => ids[row]) : rows, among };
}

export function groupSlots({ source }: Batch, groups: Iterable<number>): StateSlots {
  return { scope: 'groups', ids: [...groups], among: source && datasetGroups(source).size };
}

export function groupMeans(values: Term, lists: Iterable<Pick<ClassSplit, 'rows'>>): Term {
  return Term.concat(Array.from(lists, ({ rows }) => values.pick(rows).mean()));
}
