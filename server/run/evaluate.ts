import { createReadStream, existsSync } from 'node:fs';
import { join } from 'node:path';
import { encodeData, type RawData } from '../../shared/data/encode-data.js';
import type { Source } from '../../shared/data/index.js';
import { readJson } from '../../shared/data/json.js';
import { createNetwork } from '../../shared/engines/select.js';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import { readBytes } from '../../shared/files.js';
import { Random } from '../../shared/math/random.js';
import { flatWeights } from '../../shared/model/definition.js';
import { createObjective } from '../../shared/objectives/index.js';
import { own } from '../../shared/objectives/own.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import type { RunModel } from '../../shared/predict/run-model.js';
import { resolveTask, type Task } from '../../shared/task/task.js';
import { printable, quoted } from '../../shared/text.js';
import { evaluate as evaluateWeights, type Metrics, reportedLoss } from '../../shared/training/evaluate.js';
import { type OwnLoss, ownLossOn } from '../../shared/training/own-loss.js';
import { referenceFor } from '../../shared/training/points.js';
import { hasClassWeights } from './class-weights.js';
import type { RunContext, RunContextOptions } from './context.js';
import { keptEncoder } from './encoder/run-encoder.js';
import { asExported, readRunModel } from './exported-model.js';
import { jsonFile, type RunFiles } from './folder.js';
import { initialModel } from './initial-model.js';
import { asRawData } from './predict.js';
import { MAX_TASK_BYTES } from './task-file.js';

const OBJECTIVES_FILE = 'model/objectives.json';
const REFERENCE_FILE = 'model/reference.bin';

export interface EvaluateOptions extends RunContextOptions {
  /** For a run of the objective "own": what `serve` was given. */
  readonly validationLoss?: OwnLoss;
}

function isWeighted({ objective, validationObjective }: Task): boolean {
  return hasClassWeights(objective) || hasClassWeights(validationObjective);
}

/** What some objectives take from the validation rows or the starting model, which may be gone by `evaluate`. */
export function evaluationFiles({ task, briefing }: RunContext): RunFiles {
  const { objective, validationObjective } = task;
  const files = new Map<string, string | Uint8Array>();
  if (isWeighted(task)) files.set(OBJECTIVES_FILE, jsonFile({ objective, validationObjective }));
  const reference =
    referenceFor(briefing.model, objective, validationObjective) && flatWeights(asExported(briefing.model));
  if (reference)
    files.set(REFERENCE_FILE, new Uint8Array(reference.buffer, reference.byteOffset, reference.byteLength));
  return files;
}

async function readRunTask(
  runFolder: string,
  { objective, scoring, encoding }: RunModel,
  onNote: EvaluateOptions['onNote'],
): Promise<Task> {
  // A model that a device saved comes without its task.
  if (!existsSync(join(runFolder, 'task.json'))) {
    onNote?.(
      `${printable(runFolder)} has no task.json, so the loss is that of ${quoted(objective)} with its defaults.`,
    );
    return resolveTask({ objective: scoring ?? objective, group: encoding.group, strategy: 'fedavg' });
  }
  const read = (name: string): Promise<unknown> => readJson(createReadStream, join(runFolder, name), MAX_TASK_BYTES);
  const subject = `The task of ${printable(runFolder)}`;
  const task = resolveTask(await read('task.json'), subject);
  return isWeighted(task) ? resolveTask({ ...task, ...Object(await read(OBJECTIVES_FILE)) }, subject) : task;
}

/** The starting weights. Release 0.1.0 did not store them, so for its folders they are made or read again. */
async function readReference(
  runFolder: string,
  task: Task,
  encoding: RunContext['briefing']['encoding'],
  length: number,
): Promise<Float32Array> {
  const path = join(runFolder, REFERENCE_FILE);
  const problem = "This run's metrics compare with its starting model";
  try {
    const reference = existsSync(path)
      ? new Float32Array(new Uint8Array(await readBytes(createReadStream, path, 4 * length)).buffer)
      : flatWeights(await initialModel(task, encoding));
    if (reference.length === length) return reference;
  } catch (error) {
    throw new SteelyardError(`${problem}. ${messageOf(error)}`, { cause: error });
  }
  throw new SteelyardError(`${problem}, which has changed.`);
}

/**
 * A finished run's metrics on labelled rows: what its summary would give as `test` for that file.
 *
 * @example
 * const { accuracy } = await evaluate('runs/first', 'test.csv');
 */
export async function evaluate(
  runFolder: string,
  source: Source | RawData,
  options: EvaluateOptions = {},
): Promise<Metrics> {
  const run = await readRunModel(runFolder);
  const { model, encoding, threshold } = run;
  const task = await readRunTask(runFolder, run, options.onNote);
  const { objective, validationObjective } = task;
  const { validationLoss, onNote, onEncoding, engine, backend, threads, cacheMegabytes } = options;
  if (objective.name === own.name && !validationLoss) {
    throw new SteelyardError('The objective "own" is evaluated only from code: give `evaluate` its "validationLoss".');
  }
  const encoder = await keptEncoder(encoding, join(runFolder, 'model'));
  const data = await encodeData(asRawData(source), encoding, {
    open: createReadStream,
    onNote,
    encoder,
    onEncoding,
  }).finally(() => encoder?.release());
  const rows = typeof source === 'string' ? printable(source) : 'these rows';
  const measured = validationChoice(task);
  const reason = createObjective(measured).decline?.(data);
  if (reason !== undefined) onNote?.(`The loss of ${quoted(measured.name)} is undefined on ${rows}: ${reason}.`);

  const w = flatWeights(model);
  const needsReference = referenceFor(model, objective, validationObjective) !== undefined;
  const reference = needsReference ? await readReference(runFolder, task, encoding, w.length) : undefined;
  // How Hessian-vector products are taken is of no interest here.
  const network = await createNetwork(model, { engine, backend, threads, cacheMegabytes, onNote: () => undefined });
  try {
    if (validationLoss) {
      return { loss: (await ownLossOn(validationLoss, network, data, new Random('evaluation')).evaluate(w)).value };
    }
    const metrics = await evaluateWeights(network, objective, w, data, {
      validationObjective,
      threshold,
      reference,
      labels: encoding.labels,
    });
    return { ...metrics, loss: reportedLoss(metrics.loss, encoding) };
  } finally {
    network.dispose();
  }
}
