import { SteelyardError } from '../../errors.js';
import { quoted, quotedList } from '../../text.js';
import type { Column } from '../column.js';
import type { Adjacency } from '../dataset.js';
import { NameIndex, valueKey } from '../names.js';
import { cellError, findColumn, lineOf, mapCells, type Table, textAt } from '../table.js';

export const END_COLUMNS: readonly (readonly string[])[] = [
  ['source', 'target'],
  ['from', 'to'],
  ['src', 'dst'],
];

function endColumns(edges: Table, ids: NameIndex, notes: string[]): readonly Column[] {
  const named = END_COLUMNS.map((names) => names.flatMap((name) => findColumn(edges, name) ?? []));
  const firstEdge = edges.columns.slice(0, 2).filter(({ name }) => ids.find(name).length > 0);
  const ends = [...named, edges.columns, firstEdge].find(({ length }) => length === 2);
  const others = edges.columns.filter((column) => !ends?.includes(column)).map(({ name }) => name);
  if (!ends) {
    throw new SteelyardError(
      `${edges.name} has the columns ${quotedList(others)}. Name those with the ends of each edge "source" and "target".`,
    );
  }
  if (others.length > 0) notes.push(`${edges.name}: all edges count alike, so ${quotedList(others)} was left out.`);
  return ends;
}

/** Each node's neighbours in order, once each. Edges have no direction, and a node is not its own neighbour. */
export function adjacencyOf(nodes: number, sources: ArrayLike<number>, targets: ArrayLike<number>): Adjacency {
  const keys = new Float64Array(2 * sources.length);
  let count = 0;
  for (let i = 0; i < sources.length; i++) {
    if (sources[i] < 0 || targets[i] < 0 || sources[i] === targets[i]) continue;
    keys[count++] = sources[i] * nodes + targets[i];
    keys[count++] = targets[i] * nodes + sources[i];
  }
  const pairs = keys
    .subarray(0, count)
    .sort()
    .filter((key, i, sorted) => key !== sorted[i - 1]);
  const starts = new Int32Array(nodes + 1);
  for (const key of pairs) starts[Math.floor(key / nodes) + 1]++;
  for (let node = 0; node < nodes; node++) starts[node + 1] += starts[node];
  return { starts, neighbours: Int32Array.from(pairs, (key) => key % nodes) };
}

/** The edges among the nodes with these ids. One that leads to another node, as at another site, is left out. */
export function readEdges(edges: Table, ids: readonly string[], nodesName: string, notes: string[]): Adjacency {
  notes.push(...edges.notes);
  const index = new NameIndex(ids, valueKey);
  const ends = endColumns(edges, index, notes);
  const [sources, targets] = ends.map((column) =>
    mapCells(edges, column, (text, row) => {
      const found = index.find(text);
      if (text === '') throw cellError(edges, column, row, 'names no node. Give every edge both its ends.');
      if (found.length > 1)
        throw cellError(edges, column, row, `may be ${quotedList(found.map((node) => ids[node]))}.`);
      return found[0] ?? -1;
    }),
  );
  const lost = [...sources.keys()].filter((row) => sources[row] < 0 || targets[row] < 0);
  if (lost.length > 0) {
    const [row] = lost;
    const example = `${quoted(textAt(edges, ends[Number(sources[row] >= 0)], row))} on ${lineOf(edges, row)}`;
    const problem = `${lost.length} of ${edges.rows} edges name a node that ${nodesName} lacks, such as ${example}`;
    if (lost.length === edges.rows) throw new SteelyardError(`${edges.name}: ${problem}. Use the same ids in both.`);
    notes.push(`${edges.name}: ${problem}. They were left out.`);
  }
  // Edge lists often have no header, so that the first edge has become the names of the columns.
  const [source = -1, target = -1] = ends.map(({ name }) => index.find(name)[0]);
  return adjacencyOf(ids.length, [...sources, source], [...targets, target]);
}
