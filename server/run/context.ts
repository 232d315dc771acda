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
import { deviation } from '../../shared/math/statistics.js';
import { mean } from '../../shared/math/vectors.js';
import { createObjective, labelKindOf } from '../../shared/objectives/index.js';
import { squaredError } from '../../shared/objectives/squared-error.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import type { Briefing, ClientTask } from '../../shared/round/work.js';
import { strategies } from '../../shared/strategies/index.js';
import { suggest } from '../../shared/suggest.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { quoted, quotedList } from '../../shared/text.js';
import type { OwnLoss } from '../../shared/training/own-loss.js';
import { checkFit, idColumns, initialModel } from './initial-model.js';

/** A task with its files read: all that the coordinator holds before any client appears. Dispose of `network` after use. */
export interface RunContext {
  readonly task: Task;
  readonly briefing: Briefing;
  readonly network: Network;
  readonly validation: Dataset;
  readonly test?: Dataset;
  /** The validation loss (the paper's f0) when the user supplies the objective. */
  readonly validationLoss?: OwnLoss;
}

export interface RunContextOptions extends EngineOptions {
  /** Called with each choice made for the user, such as a column that was left out. */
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

  const model = await initialModel(task, encoding);
  const network = await createNetwork(model, options);
  try {
    checkFit(network, task, encoding);
  } catch (error) {
    network.dispose();
    throw error;
  }
  return { task, briefing: { task: clientTaskOf(task), encoding, model }, network, validation, test };
}

export function clientTaskOf({
  objective,
  optimizer,
  strategy,
  localSteps,
  batchSize,
  seed,
  rounds,
}: Task): ClientTask {
  const { name, client } = strategies.get(strategy.name);
  return { objective, optimizer, ...(client && { strategy: { name } }), localSteps, batchSize, seed, rounds };
}

/** Refuses validation rows on which the task's objectives are undefined. */
function checkValidation(task: Task, { classes }: Encoding, validation: Dataset, file: string): void {
  const validationObjective = validationChoice(task);
  for (const choice of [task.objective, validationObjective]) {
    if (!(createObjective(choice).needs?.twoClasses && classes !== null && classes.length > 2)) continue;
    throw new SteelyardError(
      `The objective ${quoted(choice.name)} needs two classes, and ${file} has ${quotedList(classes)}. ` +
        'Set one against the rest with --positive CLASS.',
    );
  }
  const known = validation.groupNames ?? [];
  const unknown = createObjective(task.objective).needs?.groupNames?.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new SteelyardError(
      `The objective names the group ${quoted(unknown)}, which ${file} lacks. ${suggest(unknown, known)}`,
    );
  }
  const reason = createObjective(validationObjective).decline?.(validation);
  if (reason !== undefined) {
    throw new SteelyardError(`${file} cannot validate the objective ${quoted(validationObjective.name)}: ${reason}.`);
  }
}

/** Targets within this factor of unit size train well as they are. */
const NEAR_UNIT = 3;

/** Standardizes regression targets, since large ones diverge at the default rates. A user's own model keeps its units. */
function fitTarget(task: Task, validation: Table, encoding: Encoding): Encoding['target'] {
  if (task.objective.name !== squaredError.name || task.scaling === 'none' || task.model.name === fileModel.name)
    return undefined;
  const values = [...encodeTable(validation, encoding).data.labels];
  const center = mean(values);
  const spread = deviation(values) || Math.abs(center) || 1;
  return Math.abs(center) <= NEAR_UNIT && spread <= NEAR_UNIT && spread >= 1 / NEAR_UNIT
    ? undefined
    : { center, spread };
}
