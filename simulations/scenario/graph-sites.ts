import { optionsOf } from '../../shared/components/registry.js';
import { resolveCodePage } from '../../shared/data/code-page.js';
import { columnText, subsetTable, type Table } from '../../shared/data/index.js';
import { requireColumn } from '../../shared/data/table.js';
import { SteelyardError } from '../../shared/errors.js';
import { columnPartition } from '../../shared/task/scenario/partitions.js';
import type { Task } from '../../shared/task/task.js';
import { compareText, quoted } from '../../shared/text.js';

/** One graph as a graph for each value of the site column, with the nodes that have no label too. */
export function splitGraph(source: Table, task: Task, noSite: string): { column: string; sites: [string, Table][] } {
  const { partition } = task.simulation;
  if (partition.name !== columnPartition.name || task.validation === undefined) {
    throw new SteelyardError(
      'Nodes that are split among clients or held out at random lose most of their edges. To split one graph, give ' +
        '--site-column COLUMN and --validation FOLDER. Or give --clients DIR, with a folder for each graph.',
    );
  }
  const { column } = optionsOf(columnPartition, partition);
  const table = resolveCodePage(source, task.codePage, [column]);
  requireColumn(table, column, 'to name the clients');
  const rows = new Map<string, number[]>();
  for (const [row, site] of columnText(table, column).entries()) {
    if (!rows.get(site || noSite)?.push(row)) rows.set(site || noSite, [row]);
  }
  const sites = [...rows].map(([id, own]): [string, Table] => [
    id,
    { ...subsetTable(table, own), edges: source.edges, name: `${table.name}, site ${quoted(id)}` },
  ]);
  return { column, sites: sites.sort(([a], [b]) => compareText(a, b)) };
}
