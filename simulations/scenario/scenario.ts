import { classesIn } from '../../server/run/class-list.js';
import {
  createRunContext,
  type RunContext,
  type RunContextOptions,
  readLabelledTable,
} from '../../server/run/context.js';
import { storedEncoding } from '../../server/run/stored-encoding.js';
import { fixedWeights, hasColumn } from '../../server/run/task-checks.js';
import type { Dataset } from '../../shared/data/dataset.js';
import type { EmbeddingCache } from '../../shared/data/encoder/encoder.js';
import { encodeRows, type Table } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { createObjective } from '../../shared/objectives/index.js';
import { suggest } from '../../shared/suggest.js';
import { fileModel } from '../../shared/task/models.js';
import type { Fault } from '../../shared/task/scenario/faults.js';
import type { Task } from '../../shared/task/task.js';
import { quoted } from '../../shared/text.js';
import { allocateShared } from '../shared-memory.js';
import { applyDataFault, assignFaults, isPermanent } from './faults.js';
import { type Population, readPopulation, type TableCache } from './population.js';
import { sharedRowsCheck } from './shared-rows.js';

export interface SimulatedClient {
  readonly id: string;
  /** In shared memory, so that worker threads need no copy. */
  readonly data: Dataset;
  readonly fault?: Fault;
  /** Its rows while the fault acts. */
  readonly faultyData?: Dataset;
}

/** A federation to simulate: the coordinator's side, and every client's rows. */
export interface Scenario {
  readonly context: RunContext;
  readonly clients: readonly SimulatedClient[];
}

export interface ScenarioOptions extends RunContextOptions {
  readonly tables?: TableCache;
  /** Lets many runs encode each row once. */
  readonly cache?: EmbeddingCache;
}

/** A column that only clients have is no input anyway, and no mistake. One that no file has stays, and is refused. */
async function ignoredColumns(task: Task, population: Population): Promise<string[]> {
  const isInClients = async (name: string): Promise<boolean> => {
    for await (const table of population.tables()) if (hasColumn(table, name, task)) return true;
    return false;
  };
  const names = new Set<string>();
  for (const name of [...task.ignore, ...population.ignore]) {
    if (hasColumn(population.validation, name, task) || !(await isInClients(name))) names.add(name);
  }
  return [...names];
}

/** No validation set shows each of very many classes, so a simulation takes them from all its files. */
async function classesOf(task: Task, population: Population, { onNote }: ScenarioOptions): Promise<Task['classes']> {
  const isWanted = createObjective(task.objective).needs?.manyClasses && !task.classes;
  if (!isWanted || (await storedEncoding(task))?.classes) return task.classes;
  async function* tables(): AsyncIterable<Table> {
    yield population.validation;
    if (task.test) yield readLabelledTable(task.test, task);
    yield* population.tables();
  }
  const classes = await classesIn(tables(), task);
  onNote?.(`The files hold ${classes.length} classes. A coordinator sees no client's file, so give it --classes FILE.`);
  return classes;
}

/** Refuses the clients and classes that a task names in vain. Only a simulation knows all that exist. */
function checkNames({ task, briefing, validation, test }: RunContext, datasets: ReadonlyMap<string, Dataset>): void {
  const unknown = [...(fixedWeights(task)?.keys() ?? [])].find((id) => !datasets.has(id));
  if (unknown !== undefined) {
    throw new SteelyardError(
      `"strategy.weighting" names the unknown client ${quoted(unknown)}. ${suggest(unknown, [...datasets.keys()])}`,
    );
  }
  const { classes } = briefing.encoding;
  // A model file may well have an output for a class that these rows lack.
  if (task.classes === undefined || classes === null || task.model.name === fileModel.name) return;
  // So may a catalogue of very many.
  if (createObjective(task.objective).needs?.manyClasses) return;
  const seen = new Set<number>();
  for (const data of [validation, test, ...datasets.values()]) for (const label of data?.labels ?? []) seen.add(label);
  const absent = classes.find((_, k) => !seen.has(k));
  if (absent === undefined) return;
  const present = classes.filter((_, k) => seen.has(k));
  throw new SteelyardError(`"classes" lists ${quoted(absent)}, which no file has. ${suggest(absent, present)}`);
}

export async function buildScenario(task: Task, options: ScenarioOptions): Promise<Scenario> {
  const { faults, oracle } = task.simulation;
  const population = await readPopulation(task, options);
  const classes = await classesOf(task, population, options);
  const context = await createRunContext(
    { ...task, ignore: await ignoredColumns(task, population), ...(classes && { classes }) },
    population.validation,
    options,
  );
  try {
    const { encoding } = context.briefing;
    const findSharedRows = sharedRowsCheck(context);
    const encode = async (table: Table): Promise<Dataset> => {
      const { data, notes } = await encodeRows(table, encoding, {
        allocate: allocateShared,
        encoder: context.encoder,
        cache: options.cache,
        onEncoding: options.onEncoding,
      });
      for (const note of notes) options.onNote?.(note);
      for (const { message } of findSharedRows(table.name, data)) options.onNote?.(message);
      return data;
    };
    const datasets = await population.clients(encode, encoding);
    checkNames(context, datasets);
    const faulty = assignFaults([...datasets.keys()], faults, task.seed);
    const clients: SimulatedClient[] = [];
    for (const [id, data] of datasets) {
      const fault = faulty.get(id);
      if (oracle && isPermanent(fault)) continue;
      const faultyData =
        fault &&
        applyDataFault(data, fault, encoding.labels ? 2 : encoding.classes?.length, new Random(task.seed, id, 'fault'));
      clients.push({ id, data, fault, faultyData });
    }
    if (clients.length === 0) throw new SteelyardError('Every client is faulty, so the oracle has none to train on.');
    return { context: { ...context, validationIsBalanced: task.validation === undefined, isSimulated: true }, clients };
  } catch (error) {
    context.network.dispose();
    throw error;
  } finally {
    context.encoder?.release();
  }
}
