import {
  createSetup,
  readLabelledTable,
  readTableLike,
  readValidation,
  type Setup,
  type SetupOptions,
} from '../../server/run/setup.js';
import { type Dataset, sliceRows } from '../../shared/data/dataset.js';
import { labelColumn } from '../../shared/data/fit.js';
import {
  columnText,
  type Encoding,
  encodeTable,
  type Source,
  subsetTable,
  type Table,
} from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { sum } from '../../shared/math/vectors.js';
import { objectives } from '../../shared/objectives/index.js';
import type { Choice } from '../../shared/task/registry.js';
import type { Task } from '../../shared/task/task.js';
import { clientFiles } from './client-files.js';
import { assignFaults, corruptLabels } from './faults.js';
import { partition } from './partitions.js';
import { holdOut, stratify } from './strata.js';

export interface SimulatedClient {
  readonly id: string;
  /** In shared memory, so that worker threads need no copy. */
  readonly data: Dataset;
  readonly fault?: Choice;
}

/** A federation to simulate: the coordinator's side, and every client's rows. */
export interface Scene {
  readonly setup: Setup;
  readonly clients: readonly SimulatedClient[];
}

/** Where the rows come from. Clients are read last, since their encoding comes from the validation set. */
interface Population {
  readonly validation: Table;
  clients(encode: (table: Table) => Dataset, encoding: Encoding): Promise<Map<string, Dataset>>;
}

function allocateShared(length: number): Float32Array {
  return new Float32Array(new SharedArrayBuffer(4 * length));
}

export async function buildScene(task: Task, options: SetupOptions): Promise<Scene> {
  const { clients: folder, train, faults, oracle } = task.simulation;
  let population: Population;
  if (folder !== undefined) population = await fromFolder(folder, task);
  else if (train !== undefined) population = await fromOneTable(train, task, options);
  else
    throw new SteelyardError(
      'There are no clients to simulate: give --clients DIR, or "simulation.train" in the task.',
    );

  const setup = await createSetup(task, population.validation, options);
  try {
    const { encoding } = setup.briefing;
    const encode = (table: Table): Dataset => {
      const { data, notes } = encodeTable(table, encoding, { allocate: allocateShared });
      for (const note of notes) options.onNote?.(note);
      return data;
    };
    const datasets = await population.clients(encode, encoding);
    const faulty = assignFaults([...datasets.keys()], faults, task.seed);
    const clients: SimulatedClient[] = [];
    for (const [id, data] of datasets) {
      const fault = faulty.get(id);
      if (fault && oracle) continue;
      if (fault) corruptLabels(data.labels, fault, encoding.classes?.length, new Random(task.seed, id, 'fault'));
      clients.push({ id, data, fault });
    }
    if (clients.length === 0) throw new SteelyardError('Every client is faulty, so the oracle has none to train on.');
    return { setup, clients };
  } catch (error) {
    setup.network.dispose();
    throw error;
  }
}

async function fromFolder(folder: string, task: Task): Promise<Population> {
  const files = await clientFiles(folder);
  return {
    validation: await readValidation(task),
    async clients(encode, encoding) {
      const datasets = new Map<string, Dataset>();
      for (const [id, path] of files) datasets.set(id, encode(await readTableLike(path, encoding)));
      return datasets;
    },
  };
}

async function fromOneTable(source: Source, task: Task, { onNote }: SetupOptions): Promise<Population> {
  const table = await readLabelledTable(source, task);
  const kind = objectives.get(task.objective.name).labels;
  const unlabelled = kind === 'none' && task.label === undefined && table.matrix === undefined;
  const labels = unlabelled ? new Array(table.rows).fill('') : columnText(table, labelColumn(table, task.label).name);
  const strata = stratify(labels, kind);
  const lacking = table.rows - sum([...strata.values()].map(({ length }) => length));
  if (lacking > 0) onNote?.(`${table.name}: ${lacking} of ${table.rows} rows have no label, and reach no client.`);
  const heldRows = task.validation === undefined ? task.simulation.holdOut : 0;
  const { held, rest } = holdOut(strata, heldRows, new Random(task.seed, 'hold-out'));
  const shares = partition(rest, task.simulation.partition, new Random(task.seed, 'partition'));
  return {
    validation: heldRows > 0 ? subsetTable(table, held) : await readValidation(task),
    async clients(encode) {
      const all = encode(subsetTable(table, shares.flat()));
      const digits = String(shares.length).length;
      let end = 0;
      const entries = shares.map(({ length }, index): [string, Dataset] => {
        end += length;
        return [`client-${String(index + 1).padStart(digits, '0')}`, sliceRows(all, end - length, end)];
      });
      return new Map(entries);
    },
  };
}
