// A graph is a table of nodes with a table of edges.
import { listFolder } from '#photos';
import { SteelyardError } from '../../errors.js';
import type { OpenFile } from '../../files.js';
import { printable, quotedList } from '../../text.js';
import { clientIdOf } from '../formats/endings.js';
import { type ReadHints, readTable, type TableData, tableFrom } from '../read.js';
import type { Table } from '../table.js';
import { END_COLUMNS } from './edges.js';

type Part = TableData | { readonly path: string };

/** The nodes, with their ids, features and any labels; and the edges, each with the ids of its two ends. */
export interface GraphData {
  readonly nodes: Part;
  readonly edges: Part;
}

function pathOf(data: unknown): string | undefined {
  const { path }: { path?: unknown } = Object(data);
  return typeof path === 'string' && !(data instanceof Blob) ? path : undefined;
}

async function partsOfFolder(folder: string): Promise<GraphData> {
  const names = (await listFolder(folder))?.map(({ name }) => name);
  const find = (role: string): Part => {
    const found = (names ?? []).filter((name) => clientIdOf(name).toLowerCase() === role);
    if (found.length === 1) return { path: `${folder.replace(/[/\\]$/, '')}/${found[0]}` };
    const problem = !names ? 'is no folder' : found.length > 0 ? `has ${quotedList(found)}` : `has no ${role}.csv`;
    throw new SteelyardError(
      `${printable(folder)} ${problem}. A graph is a folder with one table of nodes and one of edges, such as nodes.csv and edges.csv.`,
    );
  };
  return { nodes: find('nodes'), edges: find('edges') };
}

/** Reads `GraphData`, or the `{ path }` of a folder. */
export async function readGraph(data: unknown, open: OpenFile | undefined, hints: ReadHints): Promise<Table> {
  const folder = pathOf(data);
  const { nodes, edges }: Partial<GraphData> = folder === undefined ? Object(data) : await partsOfFolder(folder);
  if (nodes === undefined || edges === undefined) {
    throw new SteelyardError('This task takes a graph: { nodes, edges } in a program, or a folder with both tables.');
  }
  const read = (part: Part, role: string, own: ReadHints): Promise<Table> => {
    const path = pathOf(part);
    if (path === undefined) return tableFrom(part as TableData, part instanceof File ? part.name : `The ${role}`, own);
    if (open === undefined) throw new SteelyardError('A page cannot read a path. Pass a File or its text.');
    return readTable(path, open, own);
  };
  const table = await read(nodes, 'table of nodes', hints);
  if (table.matrix) throw new SteelyardError(`${table.name} needs named columns, one of them the ids of the nodes.`);
  if (Array.isArray(edges) && edges.length === 0) return table;
  return { ...table, edges: await read(edges, 'table of edges', { columns: END_COLUMNS.flat() }) };
}
