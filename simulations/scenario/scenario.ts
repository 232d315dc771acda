import { createRunContext, type RunContext, type RunContextOptions } from '../../server/run/context.js';
import type { Dataset } from '../../shared/data/dataset.js';
import { encodeTable, type Table } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import type { Fault } from '../../shared/task/scenario/faults.js';
import type { Task } from '../../shared/task/task.js';
import { allocateShared } from '../shared-memory.js';
import { applyDataFault, assignFaults, isPermanent } from './faults.js';
import { readPopulation, type TableCache } from './population.js';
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
}

export async function buildScenario(task: Task, options: ScenarioOptions): Promise<Scenario> {
  const { faults, oracle } = task.simulation;
  const population = await readPopulation(task, options);
  const context = await createRunContext(
    { ...task, ignore: [...new Set([...task.ignore, ...population.ignore])] },
    population.validation,
    options,
  );
  try {
    const { encoding } = context.briefing;
    const findSharedRows = sharedRowsCheck(context);
    const encode = (table: Table): Dataset => {
      const { data, notes } = encodeTable(table, encoding, { allocate: allocateShared });
      for (const note of notes) options.onNote?.(note);
      for (const { message } of findSharedRows(table.name, data)) options.onNote?.(message);
      return data;
    };
    const datasets = await population.clients(encode, encoding);
    const faulty = assignFaults([...datasets.keys()], faults, task.seed);
    const clients: SimulatedClient[] = [];
    for (const [id, data] of datasets) {
      const fault = faulty.get(id);
      if (oracle && isPermanent(fault)) continue;
      const faultyData =
        fault && applyDataFault(data, fault, encoding.classes?.length, new Random(task.seed, id, 'fault'));
      clients.push({ id, data, fault, faultyData });
    }
    if (clients.length === 0) throw new SteelyardError('Every client is faulty, so the oracle has none to train on.');
    return { context: context, clients };
  } catch (error) {
    context.network.dispose();
    throw error;
  }
}
