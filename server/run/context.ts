import { createReadStream } from 'node:fs';
import type { Dataset } from '../../shared/data/dataset.js';
import {
  type Encoding,
  encodeTable,
  encodingColumns,
  fitEncoding,
  readTable,
  type Source,
  type Table,
} from '../../shared/data/index.js';
import type { Network } from '../../shared/engines/network.js';
import { createNetwork, type EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import type { OwnLoss } from '../../shared/model/own-loss.js';
import { labelKindOf } from '../../shared/objectives/index.js';
import type { Briefing } from '../../shared/round/work.js';
import type { Task } from '../../shared/task/task.js';
import { checkValidation } from './check-validation.js';
import { checkFit, idColumns, startingModel } from './starting-model.js';
import { fitTarget } from './target.js';

/** A task with its files read: all that the coordinator holds before any client appears. Dispose of `network` after use. */
export interface RunContext {
  readonly task: Task;
  readonly briefing: Briefing;
  readonly network: Network;
  readonly validation: Dataset;
  readonly test?: Dataset;
  /** f0, where the objective is "own". */
  readonly validationLoss?: OwnLoss;
}

export interface RunContextOptions extends EngineOptions {
  /** Told what was decided for the user, such as a column that was left out. */
  readonly onNote?: (note: string) => void;
}

/** Reads a table before its columns are known: only the label helps to find its header. */
export function readLabelledTable(source: Source, task: Task): Promise<Table> {
  return readTable(source, createReadStream, { columns: task.label === undefined ? [] : [task.label] });
}

export function readTableLike(source: Source, encoding: Encoding): Promise<Table> {
  return readTable(source, createReadStream, { columns: encodingColumns(encoding) });
}

export async function readValidation(task: Task): Promise<Table> {
  if (task.validation === undefined) {
    throw new SteelyardError('There is no validation set: give --validation FILE, or "validation" in the task.');
  }
  return readLabelledTable(task.validation, task);
}

export async function createRunContext(
  task: Task,
  validationTable: Table,
  options: RunContextOptions = {},
): Promise<RunContext> {
  const labelKind = labelKindOf(task.objective);
  const { encoding, notes } = fitEncoding(validationTable, { ...task, labelKind, ids: idColumns(task) });
  const target = fitTarget(task, validationTable, encoding);
  if (target) encoding.target = target;
  const encode = (table: Table): Dataset => {
    const encoded = encodeTable(table, encoding);
    notes.push(...encoded.notes);
    return encoded.data;
  };
  const validation = encode(validationTable);
  checkValidation(task, encoding, validation, validationTable.name);
  const test = task.test === undefined ? undefined : encode(await readTableLike(task.test, encoding));
  for (const note of new Set(notes)) options.onNote?.(note);

  const model = await startingModel(task, encoding);
  const network = await createNetwork(model, options);
  try {
    checkFit(network, task, encoding);
  } catch (error) {
    network.dispose();
    throw error;
  }
  const { objective, optimizer, localSteps, batchSize, seed, rounds } = task;
  const briefing = { task: { objective, optimizer, localSteps, batchSize, seed, rounds }, encoding, model };
  return { task, briefing, network, validation, test };
}
