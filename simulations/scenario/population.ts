import { readLabelledTable, readValidation } from '../../server/run/context.js';
import { takesGraph } from '../../server/run/graphs.js';
import { optionsOf } from '../../shared/components/registry.js';
import { type Dataset, sliceRows } from '../../shared/data/dataset.js';
import {
  columnText,
  type Encoding,
  encodeTable,
  type Source,
  subsetTable,
  type Table,
} from '../../shared/data/index.js';
import type { OnEncoding } from '../../shared/data/photos/pixels.js';
import { factorize, findColumn, requireColumn } from '../../shared/data/table.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { sum } from '../../shared/math/vectors.js';
import { createObjective } from '../../shared/objectives/index.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import { columnPartition } from '../../shared/task/scenario/partitions.js';
import { simulationSchema } from '../../shared/task/simulation.js';
import type { Task } from '../../shared/task/task.js';
import { compareText, quoted, quotedList } from '../../shared/text.js';
import { listClientFiles, noTableError } from './client-files.js';
import { splitGraph } from './graph-sites.js';
import { labelStrata } from './label-strata.js';
import {
  holdOut,
  holdOutAtRandom,
  holdOutGroups,
  maxHoldOut,
  partition,
  type Strata,
  stratifyGroups,
} from './partitions.js';
import { readClients } from './read-clients.js';

const DEFAULTS: Task['simulation'] = simulationSchema.parse({});
/** Groups that are parts of the population, such as regions. A few of these are on every client, unlike queries or bags. */
const COMPARED_GROUPS = /^(group|task)\b/;
const NO_SITE = '(empty)';

/** Lets many runs read one large file once. */
export type TableCache = Map<string, Table>;

export interface PopulationOptions {
  readonly tables?: TableCache;
  readonly onNote?: (note: string) => void;
  readonly onEncoding?: OnEncoding;
}

/** The source of a simulation's rows. Clients are read last, since their encoding comes from the validation set. */
export interface Population {
  readonly validation: Table;
  /** Columns that must not become inputs. */
  readonly ignore: readonly string[];
  /** The tables that hold the clients' rows. */
  tables(): AsyncIterable<Table> | Iterable<Table>;
  clients(encode: (table: Table) => Promise<Dataset>, encoding: Encoding): Promise<Map<string, Dataset>>;
}

export function readPopulation(task: Task, options: PopulationOptions): Promise<Population> {
  const { clients, train } = task.simulation;
  if (clients !== undefined) return fromFolder(clients, task, options);
  if (train !== undefined) return fromOneTable(train, task, options);
  throw new SteelyardError(
    'There are no clients to simulate: give --clients DIR or --train FILE, or "simulation.train" in the task.',
  );
}

async function fromFolder(folder: string, task: Task, { onNote, onEncoding }: PopulationOptions): Promise<Population> {
  const listing = await listClientFiles(folder, task);
  if (listing.files.length + listing.others.length === 0) throw noTableError(folder, listing.notes);
  return {
    validation: await readValidation(task),
    ignore: [],
    async *tables() {
      for (const { path, certain } of listing.files) {
        const table = await readLabelledTable(path, task).catch((error: unknown) =>
          certain ? Promise.reject(error) : undefined,
        );
        if (table) yield table;
      }
    },
    clients: (encode, encoding) => readClients(folder, listing, encode, encoding, { onNote, onEncoding }),
  };
}

async function fromOneTable(
  source: Source,
  task: Task,
  { onNote, onEncoding, tables }: PopulationOptions,
): Promise<Population> {
  const key = JSON.stringify([source, task.label, task.photos, task.model.path, task.encoder]);
  const table = tables?.get(key) ?? (await readLabelledTable(source, task, onEncoding));
  tables?.set(key, table);
  if (takesGraph(task)) return fromOneGraph(table, task);
  const strata = labelStrata(table, task);
  const unlabelledRows = table.rows - rowCount(strata);
  if (unlabelledRows > 0)
    onNote?.(`${table.name}: ${unlabelledRows} of ${table.rows} rows have no label, and were left out.`);

  const choice = task.simulation.partition;
  const column = choice.name === columnPartition.name ? optionsOf(columnPartition, choice).column : undefined;
  if (column !== undefined) requireColumn(table, column, 'to name the clients');
  const groups = groupsToKeep(table, task, column, onNote);
  const heldRows = task.validation === undefined ? holdOutSize(strata, task.simulation.holdOut, table, onNote) : 0;
  const random = new Random(task.seed, 'hold-out');
  const take = createObjective(task.objective).needs?.manyClasses ? holdOutAtRandom : holdOut;
  const { held, rest } = groups ? holdOutGroups(strata, groups, heldRows, random) : take(strata, heldRows, random);
  const validation = heldRows > 0 ? subsetTable(table, held) : await readValidation(task);
  const sites = column === undefined ? undefined : columnText(table, column);
  const shares = sites ? groupByValue(rest, sites) : withClientIds(splitRows(rest, groups, task, onNote));
  if (sites) for (const note of siteNotes(table, task, sites, shares, held)) onNote?.(note);
  return {
    validation,
    ignore: column !== undefined && findColumn(validation, column) ? [column] : [],
    tables: () => [table],
    async clients(encode, encoding) {
      if (sites) for (const note of checkEachSite(table, shares, encoding)) onNote?.(note);
      const all = await encode(subsetTable(table, [...shares.values()].flat()));
      let end = 0;
      const entries = [...shares].map(([id, { length }]): [string, Dataset] => {
        end += length;
        return [id, sliceRows(all, end - length, end)];
      });
      return new Map(entries);
    },
  };
}

async function fromOneGraph(table: Table, task: Task): Promise<Population> {
  const { column, sites } = splitGraph(table, task, NO_SITE);
  const validation = await readValidation(task);
  return {
    validation,
    ignore: findColumn(validation, column) ? [column] : [],
    tables: () => [table],
    async clients(encode) {
      const clients = new Map<string, Dataset>();
      for (const [id, site] of sites) clients.set(id, await encode(site));
      return clients;
    },
  };
}

function rowCount(strata: Strata): number {
  return sum([...strata.values()].map(({ length }) => length));
}

/** The default is too many for a small table, which gives a fifth of its rows instead. */
function holdOutSize(strata: Strata, wanted: number, table: Table, onNote: PopulationOptions['onNote']): number {
  if (wanted !== DEFAULTS.holdOut || wanted <= maxHoldOut(strata)) return wanted;
  const size = Math.ceil(rowCount(strata) / 5);
  onNote?.(
    `${table.name} is small, so a fifth of it (${size} rows) is the validation set. To choose, give --validation.`,
  );
  return size;
}

/** Each row's group, where groups must stay whole. */
function groupsToKeep(
  table: Table,
  task: Task,
  siteColumn: string | undefined,
  onNote: PopulationOptions['onNote'],
): Int32Array | undefined {
  if (task.group === undefined) return undefined;
  const column = requireColumn(table, task.group, 'for "group"');
  const { names, codes } = factorize(table, column);
  const needs = [task.objective, validationChoice(task)].map((choice) => createObjective(choice).needs);
  const { clients = DEFAULTS.partition.clients } = task.simulation.partition;
  const isCompared = needs.some(
    (need) => need?.groupNames?.length || (COMPARED_GROUPS.test(need?.groups ?? '') && names.length <= Number(clients)),
  );
  if (isCompared) {
    onNote?.(`The objective compares the groups of ${quoted(column.name)}, so they are split like any other rows.`);
    return undefined;
  }
  if (siteColumn === undefined || findColumn(table, siteColumn) !== column) return codes;
  if (task.validation === undefined)
    onNote?.('Each group is a client, so the validation rows are taken from within the groups.');
  return undefined;
}

/** Splits the rows by the task's partition. The default number of clients is lowered where there is too little to split. */
function splitRows(
  strata: Strata,
  groups: Int32Array | undefined,
  { simulation, seed }: Task,
  onNote: PopulationOptions['onNote'],
): number[][] {
  const grouped = groups && stratifyGroups(strata, groups);
  const [units, unit] = grouped ? [grouped.strata, 'groups'] : [strata, 'rows'];
  const count = rowCount(units);
  let choice = simulation.partition;
  if (choice.clients === DEFAULTS.partition.clients && count > 0 && count < Number(choice.clients)) {
    onNote?.(`There are only ${count} ${unit} to split, so there are ${count} clients.`);
    choice = { ...choice, clients: count };
  }
  const shares = partition(units, choice, new Random(seed, 'partition'), unit);
  return grouped ? shares.map((share) => share.flatMap((group) => grouped.rows[group])) : shares;
}

/** Says where a site column splits a group, or the hold-out has taken a whole site. */
function siteNotes(
  table: Table,
  { group }: Task,
  sites: readonly string[],
  shares: ReadonlyMap<string, readonly number[]>,
  held: readonly number[],
): string[] {
  const lost = [...new Set(held.map((row) => sites[row] || NO_SITE))].filter((id) => !shares.has(id));
  const notes =
    lost.length > 0
      ? [`Every row of ${quotedList(lost)} is in the validation set, so they do not become clients.`]
      : [];
  if (group === undefined) return notes;
  const { names, codes } = factorize(table, requireColumn(table, group, 'for "group"'));
  const owners = new Map<number, string>();
  const split = new Set<string>();
  for (const [id, rows] of shares) {
    for (const row of rows) {
      if ((owners.get(codes[row]) ?? id) !== id) split.add(names[codes[row]]);
      owners.set(codes[row], id);
    }
  }
  if (split.size === 0) return notes;
  return [...notes, `The site column splits groups of ${quoted(group)} among clients: ${quotedList([...split], 3)}.`];
}

/** Checks each natural site by itself, since the whole table hides one that disagrees. */
function checkEachSite(table: Table, shares: ReadonlyMap<string, number[]>, encoding: Encoding): string[] {
  return [...shares]
    .map(([id, rows]) => ({ ...subsetTable(table, rows), name: `${table.name}, site ${quoted(id)}` }))
    .flatMap((site) => encodeTable(site, encoding, { withoutVectors: true }).findings.map(({ message }) => message));
}

function withClientIds(shares: readonly number[][]): Map<string, number[]> {
  const digits = String(shares.length).length;
  return new Map(shares.map((rows, index) => [`client-${String(index + 1).padStart(digits, '0')}`, rows]));
}

/** Rows stay in the file's order, as they would in a file for each client. */
function groupByValue(strata: Strata, values: readonly string[]): Map<string, number[]> {
  const shares = new Map<string, number[]>();
  for (const row of [...strata.values()].flat().sort((a, b) => a - b)) {
    const id = values[row] || NO_SITE;
    const rows = shares.get(id) ?? [];
    shares.set(id, rows);
    rows.push(row);
  }
  return new Map([...shares].sort(([a], [b]) => compareText(a, b)));
}
