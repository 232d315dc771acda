import { SteelyardError } from '../../errors.js';
import { resolveCodePage } from '../code-page.js';
import { type Adjacency, type Dataset, selectRows } from '../dataset.js';
import type { Encoding } from '../encoding.js';
import type { Table } from '../table.js';
import { adjacencyOf, readEdges } from './edges.js';

interface Options {
  readonly labels?: string;
  readonly allocate?: (length: number) => Float32Array;
}

/** For each node, the mean of its own and its neighbours' inputs. No weight changes these, so they are computed once. */
function neighbourhoodMeans({ rows, inputs }: Dataset, { starts, neighbours }: Adjacency, into: Float32Array): void {
  const width = inputs.length / rows;
  const total = new Float64Array(width);
  for (let node = 0; node < rows; node++) {
    total.set(inputs.subarray(node * width, (node + 1) * width));
    for (let at = starts[node]; at < starts[node + 1]; at++) {
      for (let i = 0, first = neighbours[at] * width; i < width; i++) total[i] += inputs[first + i];
    }
    const count = starts[node + 1] - starts[node] + 1;
    for (let i = 0; i < width; i++) into[node * width + i] = total[i] / count;
  }
}

/** The rows are the nodes that have a label, or all where labels are ignored. Every node counts as a neighbour. */
export async function encodeGraph<Encoded extends { data: Dataset; notes: string[]; table: Table }>(
  given: Encoding,
  { allocate = (length) => new Float32Array(length), labels: use }: Options,
  encodeNodes: (encoding: Encoding) => Promise<Encoded>,
): Promise<Encoded> {
  const encoding = { ...given, graph: undefined, ...(use === 'ignored' && { group: undefined }) };
  const all = await encodeNodes({ ...encoding, label: null });
  const { data: nodes, notes, table: source } = all;
  const ids = nodes.rowIds ?? [];
  if (nodes.rows === 0) throw new SteelyardError(`${source.name} has no nodes.`);
  const edges = source.edges && resolveCodePage(source.edges, encoding.codePage, ids);
  const adjacency = edges ? readEdges(edges, ids, source.name, notes) : adjacencyOf(nodes.rows, [], []);
  const means = allocate(nodes.inputs.length);
  neighbourhoodMeans(nodes, adjacency, means);
  const graph = { ...adjacency, nodes: { rows: nodes.rows, inputs: means, labels: nodes.labels, rowIds: ids } };
  const whole = { ...nodes, graph, graphNodes: Int32Array.from(ids.keys()) };
  if (use === 'ignored') return { ...all, data: whole };

  const labelled = await encodeNodes({ ...encoding, features: [], columns: [], inputShape: [0], encoder: undefined });
  const places = new Map(ids.map((id, node) => [id, node]));
  const rows = (labelled.data.rowIds ?? []).map((id) => Number(places.get(id)));
  const data = selectRows(whole, rows, allocate((rows.length * means.length) / nodes.rows));
  notes.push(...labelled.notes.filter((note) => !notes.includes(note) && !note.includes('rows without a label')));
  return { ...all, data: { ...data, labels: labelled.data.labels }, table: labelled.table };
}
