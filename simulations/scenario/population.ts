import { readLabelledTable, readTableLike, readValidation } from '../../server/run/context.js';
import { optionsOf } from '../../shared/components/registry.js';
import { type Dataset, sliceRows } from '../../shared/data/dataset.js';
import { labelColumn } from '../../shared/data/fit.js';
import { columnText, type Encoding, type Source, subsetTable, type Table } from '../../shared/data/index.js';
import { findColumn } from '../../shared/data/table.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { sum } from '../../shared/math/vectors.js';
import { labelKindOf } from '../../shared/objectives/index.js';
import { columnPartition } from '../../shared/task/scenario/partitions.js';
import type { Task } from '../../shared/task/task.js';
import { compareText } from '../../shared/text.js';
import { clientFiles } from './client-files.js';
import { holdOut, partition, type Strata, stratify } from './partitions.js';

/** Lets many runs read one large file once. */
export type TableCache = Map<string, Table>;

export interface PopulationOptions {
  readonly tables?: TableCache;
  readonly onNote?: (note: string) => void;
}

/** The source of a simulation's rows. Clients are read last, since their encoding comes from the validation set. */
export interface Population {
  readonly validation: Table;
  /** Columns that must not become inputs. */
  readonly ignore: readonly string[];
  clients(encode: (table: Table) => Dataset, encoding: Encoding): Promise<Map<string, Dataset>>;
}

export function readPopulation(task: Task, options: PopulationOptions): Promise<Population> {
  const { clients, train } = task.simulation;
  if (clients !== undefined) return fromFolder(clients, task);
  if (train !== undefined) return fromOneTable(train, task, options);
  throw new SteelyardError('There are no clients to simulate: give --clients DIR, or "simulation.train" in the task.');
}

async function fromFolder(folder: string, task: Task): Promise<Population> {
  const files = await clientFiles(folder);
  return {
    validation: await readValidation(task),
    ignore: [],
    async clients(encode, encoding) {
      const datasets = new Map<string, Dataset>();
      for (const [id, path] of files) datasets.set(id, encode(await readTableLike(path, encoding)));
      return datasets;
    },
  };
}

async function fromOneTable(source: Source, task: Task, { onNote, tables }: PopulationOptions): Promise<Population> {
  const key = JSON.stringify([source, task.label]);
  const table = tables?.get(key) ?? (await readLabelledTable(source, task));
  tables?.set(key, table);
  const kind = labelKindOf(task.objective);
  const unlabelled = kind === 'none' && task.label === undefined && table.matrix === undefined;
  const labels = unlabelled ? new Array(table.rows).fill('') : columnText(table, labelColumn(table, task.label).name);
  const strata = stratify(labels, kind, task.classes);
  const unlabelledRows = table.rows - sum([...strata.values()].map(({ length }) => length));
  if (unlabelledRows > 0)
    onNote?.(`${table.name}: ${unlabelledRows} of ${table.rows} rows have no label, and reach no client.`);

  const heldRows = task.validation === undefined ? task.simulation.holdOut : 0;
  const { held, rest } = holdOut(strata, heldRows, new Random(task.seed, 'hold-out'));
  const validation = heldRows > 0 ? subsetTable(table, held) : await readValidation(task);
  const choice = task.simulation.partition;
  const column = choice.name === columnPartition.name ? optionsOf(columnPartition, choice).column : undefined;
  const shares =
    column === undefined
      ? withClientIds(partition(rest, choice, new Random(task.seed, 'partition')))
      : groupByValue(rest, columnText(table, column));
  return {
    validation,
    ignore: column !== undefined && findColumn(validation, column) ? [column] : [],
    async clients(encode) {
      const all = encode(subsetTable(table, [...shares.values()].flat()));
      let end = 0;
      const entries = [...shares].map(([id, { length }]): [string, Dataset] => {
        end += length;
        return [id, sliceRows(all, end - length, end)];
      });
      return new Map(entries);
    },
  };
}

function withClientIds(shares: readonly number[][]): Map<string, number[]> {
  const digits = String(shares.length).length;
  return new Map(shares.map((rows, index) => [`client-${String(index + 1).padStart(digits, '0')}`, rows]));
}

/** Rows stay in the file's order, as they would in a file for each client. */
function groupByValue(strata: Strata, values: readonly string[]): Map<string, number[]> {
  const shares = new Map<string, number[]>();
  for (const row of [...strata.values()].flat().sort((a, b) => a - b)) {
    const id = values[row] || '(empty)';
    const rows = shares.get(id) ?? [];
    shares.set(id, rows);
    rows.push(row);
  }
  return new Map([...shares].sort(([a], [b]) => compareText(a, b)));
}
