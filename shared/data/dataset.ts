import type { Random } from '../math/random.js';
import type { Augmentation } from './photos/encoding.js';

/** With fewer groups than this, the groups are strata, such as sites, and not units, such as queries. */
export const MIN_UNIT_GROUPS = 10;

/** The neighbours of node i are those from `starts[i]` up to `starts[i + 1]`. */
export interface Adjacency {
  readonly starts: Int32Array;
  readonly neighbours: Int32Array;
}

/** Encoded rows, ready for a network. The arrays may be views of shared memory and are never written. */
export interface Dataset {
  readonly rows: number;
  /** The scaled inputs, in row-major order. */
  readonly inputs: Float32Array;
  /** Class indices or target values, one a row. With several labels a row, each is 1, 0, or NaN where it is missing. */
  readonly labels: Float32Array;
  /** Each row's index in `groupNames`, if the task has a `group` column. A selection of rows keeps all the names. */
  readonly groups?: Int32Array;
  readonly groupNames?: readonly string[];
  /** Where the task has a `rowId` column. */
  readonly rowIds?: readonly string[];
  /** Height, width and channels, where the rows are images. */
  readonly imageShape?: readonly number[];
  /** What is done to the images of each training batch. */
  readonly augment?: Augmentation;
  /** Each row's file within its folder, where the rows are photos. It never leaves the device. */
  readonly files?: readonly string[];
  /** Where the rows are nodes. `nodes` has those without a label too, and its inputs are means over neighbourhoods. */
  readonly graph?: Adjacency & { readonly nodes: Dataset };
  /** Each row's index in `graph.nodes`. A selection of rows keeps the whole graph. */
  readonly graphNodes?: Int32Array;
}

export function labelsPerRow({ labels, rows }: Dataset): number {
  return labels.length / rows || 1;
}

/** Copies the given rows, in the given order. The inputs are written into `reuse` if it has the right length. */
export function selectRows(data: Dataset, rows: ArrayLike<number>, reuse?: Float32Array): Dataset {
  const width = data.inputs.length / Math.max(1, data.rows);
  const inputs = reuse?.length === rows.length * width ? reuse : new Float32Array(rows.length * width);
  const count = labelsPerRow(data);
  const labels = new Float32Array(rows.length * count);
  for (let i = 0; i < rows.length; i++) {
    inputs.set(data.inputs.subarray(rows[i] * width, (rows[i] + 1) * width), i * width);
    for (let k = 0; k < count; k++) labels[i * count + k] = data.labels[rows[i] * count + k];
  }
  const { groups, groupNames, rowIds, graph, graphNodes } = data;
  return {
    rows: rows.length,
    inputs,
    labels,
    ...(groups && { groups: Int32Array.from(rows, (row) => groups[row]), groupNames }),
    ...(rowIds && { rowIds: Array.from(rows, (row) => rowIds[row]) }),
    ...(graphNodes && { graph, graphNodes: Int32Array.from(rows, (row) => graphNodes[row]) }),
  };
}

/** The rows from `start` up to `end` or the last row, as views of the same memory. */
export function sliceRows(data: Dataset, start: number, end: number): Dataset {
  const width = data.inputs.length / Math.max(1, data.rows);
  const count = labelsPerRow(data);
  const labels = data.labels.subarray(start * count, end * count);
  const { groups, groupNames, rowIds } = data;
  return {
    rows: labels.length / count,
    inputs: data.inputs.subarray(start * width, end * width),
    labels,
    ...(groups && { groups: groups.subarray(start, end), groupNames }),
    ...(rowIds && { rowIds: rowIds.slice(start, end) }),
    ...(data.imageShape && { imageShape: data.imageShape, augment: data.augment }),
    ...(data.graph && { graph: data.graph, graphNodes: data.graphNodes?.subarray(start, end) }),
    ...(data.files && { files: data.files.slice(start, end) }),
  };
}

/** The rows in random order, in the units that a sample must keep whole: groups where there are many, or else single rows. */
export function shuffledUnits({ rows, groups }: Dataset, random: Random): number[][] {
  const keys = groups && new Set(groups).size >= MIN_UNIT_GROUPS ? groups : undefined;
  const units = new Map<number, number[]>();
  for (const row of random.shuffle(Array.from({ length: rows }, (_, index) => index))) {
    const key = keys?.[row] ?? row;
    const unit = units.get(key) ?? [];
    units.set(key, unit);
    unit.push(row);
  }
  return random.shuffle([...units.values()]);
}
