import { createReadStream } from 'node:fs';
import type { Dataset } from '../../shared/data/dataset.js';
import type { EmbeddingCache, EmbedOptions, Encoder } from '../../shared/data/encoder/encoder.js';
import { readGraph } from '../../shared/data/graph/read.js';
import {
  type Encoding,
  encodeRows,
  encodeTable,
  encodingColumns,
  fitEncoding,
  readTable,
  type Source,
  type Table,
} from '../../shared/data/index.js';
import type { OnEncoding } from '../../shared/data/photos/pixels.js';
import { readPhotosLike } from '../../shared/data/photos/read.js';
import type { Network } from '../../shared/engines/network.js';
import { createNetwork, type EngineOptions } from '../../shared/engines/select.js';
import { clippableGraph } from '../../shared/engines/wasm/clipping/network.js';
import { SteelyardError } from '../../shared/errors.js';
import { deviation } from '../../shared/math/statistics.js';
import { mean } from '../../shared/math/vectors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { crossEntropy } from '../../shared/objectives/cross-entropy.js';
import { createObjective, labelKindOf } from '../../shared/objectives/index.js';
import { squaredError } from '../../shared/objectives/squared-error.js';
import type { Briefing, ClientTask } from '../../shared/round/work.js';
import { secureAggregationOf } from '../../shared/secure-aggregation/settings.js';
import { strategies } from '../../shared/strategies/index.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import type { OwnLoss } from '../../shared/training/own-loss.js';
import { resolveClassWeights } from './class-weights.js';
import { fitEncoder, taskEncoder } from './encoder/run-encoder.js';
import { onnxFileWriter } from './exported-model.js';
import { takesGraph, withNodeIds } from './graphs.js';
import { checkFit, idColumns, initialModel } from './initial-model.js';
import { checkCausal, fitLanguage } from './language/encoding.js';
import type { OnnxFileWriter } from './model-file.js';
import { checkPhotoOptions, fitPhotos, isFolder, readTaskPhotos } from './photos.js';
import { keepEncoding, storedEncoding } from './stored-encoding.js';
import { checkMaskedModel, checkOptions, checkPass, checkValidation } from './task-checks.js';

/** A task with its files read: all that the coordinator holds before any client appears. Dispose of `network` after use. */
export interface RunContext {
  readonly task: Task;
  /** The task before its class weights were resolved, as the run folder shows it. */
  readonly givenTask?: Task;
  readonly briefing: Briefing;
  readonly network: Network;
  readonly validation: Dataset;
  /** Set where a simulation held out as many rows of each class, so that their mix says nothing of the target. */
  readonly validationIsBalanced?: boolean;
  readonly test?: Dataset;
  /** The validation loss (the paper's f0) when the user supplies the objective. */
  readonly validationLoss?: OwnLoss;
  /** Present where the model comes from an ONNX file. */
  readonly writeOnnx?: OnnxFileWriter;
  /** Set in a simulation, where the noise of `privacy` comes from the task's seed. */
  readonly isSimulated?: boolean;
  readonly encoder?: Encoder;
  /** The encoder's files, by name. */
  readonly encoderFiles?: ReadonlyMap<string, Uint8Array>;
  /** Hears what the operator should know of the rounds. */
  readonly onNote?: (note: string) => void;
}

export interface RunContextOptions extends EngineOptions, Pick<EmbedOptions, 'onEncoding'> {
  /** Called with each choice made for the user, such as a column that was left out. */
  readonly onNote?: (note: string) => void;
}

/** Reads a table before its columns are known: only the label helps to find its header. */
export function readLabelledTable(source: Source, task: Task, onEncoding?: OnEncoding): Promise<Table> {
  const columns = [task.label ?? []].flat().flatMap((name) => (name.includes(',') ? [name, ...name.split(',')] : name));
  if (takesGraph(task)) return readGraph({ path: source }, createReadStream, { columns });
  return isFolder(source) ? readTaskPhotos(source, task, onEncoding) : readTable(source, createReadStream, { columns });
}

export async function readTableLike(source: Source, encoding: Encoding, onEncoding?: OnEncoding): Promise<Table> {
  if (encoding.graph) return readGraph({ path: source }, createReadStream, { columns: encodingColumns(encoding) });
  const photos = isFolder(source) ? await readPhotosLike({ path: source }, encoding, true, onEncoding) : undefined;
  return photos ?? readTable(source, createReadStream, { columns: encodingColumns(encoding) });
}

export async function readValidation(task: Task): Promise<Table> {
  if (task.validation === undefined) {
    throw new SteelyardError('There is no validation set: give --validation FILE, or "validation" in the task.');
  }
  return readLabelledTable(task.validation, task);
}

export async function createRunContext(
  given: Task,
  validationTable: Table,
  options: RunContextOptions & { readonly cache?: EmbeddingCache } = {},
): Promise<RunContext> {
  const task = withNodeIds(given, validationTable);
  checkPhotoOptions(task, validationTable);
  checkOptions(task, validationTable);
  const stored = await storedEncoding(task);
  const { onNote, onEncoding, cache = new Map() } = options;
  const norm = vectorNorm(task);
  const language = await fitLanguage(task, validationTable, stored);
  const encoder = await taskEncoder(task, stored, {
    takes: validationTable.photos ? 'photos' : 'text',
    norm,
    onNote,
    onEncoding,
  });
  const { encoding, notes } =
    language ??
    (stored
      ? keepEncoding(stored, validationTable, task)
      : fitEncoding(validationTable, {
          ...task,
          labelKind: labelKindOf(task.objective),
          manyClasses: createObjective(task.objective).needs?.manyClasses,
          ids: idColumns(task),
          vectorNorm: norm,
          textBuckets: encoder?.spec.width ?? task.textBuckets,
        }));
  if (encoder && !stored) await fitEncoder(encoder, encoding, validationTable, { cache, onEncoding });
  notes.push(...(await fitPhotos(encoding, validationTable, task, stored !== undefined)));
  if (takesGraph(task)) Object.assign(encoding, { graph: true, version: Math.max(encoding.version, 3) });
  if (createObjective(task.objective).needs?.manyClasses && !task.classes && !stored) {
    notes.push(
      `Only the ${encoding.classes?.length} classes of the validation rows are known. For all, give --classes FILE.`,
    );
  }
  const target = fitTarget(task, validationTable, encoding);
  if (target) encoding.target = target;
  const encode = async (table: Table): Promise<Dataset> => {
    const encoded = await encodeRows(table, encoding, {
      encoder,
      cache,
      onEncoding: table === validationTable && !stored ? undefined : onEncoding,
    });
    notes.push(...encoded.notes);
    return encoded.data;
  };
  const validation = await encode(validationTable);
  checkValidation(task, encoding, validation, validationTable.name);
  const test = task.test === undefined ? undefined : await encode(await readTableLike(task.test, encoding, onEncoding));
  for (const note of new Set(notes)) options.onNote?.(note);
  const weighted = resolveClassWeights(task, encoding, validation, options.onNote);

  const encoderFiles = await encoder?.files();
  const model = await initialModel(task, encoding, options.onNote);
  if (task.privacy?.unit === 'row') await clippableGraph(model);
  const writeOnnx = await onnxFileWriter(task, model, options.onNote);
  const network = await createNetwork(model, options);
  try {
    checkFit(network, task, encoding);
    if (encoding.language) await checkCausal(network, flatWeights(model), encoding.language);
    else await checkPass(task, network, validation);
    checkMaskedModel(task, network.layerSizes, onNote);
  } catch (error) {
    network.dispose();
    throw error;
  }
  const briefing = { task: clientTaskOf(weighted), encoding, model };
  return { task: weighted, givenTask: task, briefing, network, validation, test, writeOnnx, encoder, encoderFiles };
}

/** The classes whose weights a report shows for each client. Very many have none, and would swamp it. */
export function weighableClasses({ task, briefing }: RunContext): readonly string[] | null {
  return createObjective(task.objective).needs?.manyClasses ? null : briefing.encoding.classes;
}

export function clientTaskOf({
  objective,
  optimizer,
  strategy,
  localSteps,
  batchSize,
  seed,
  rounds,
  warmUpRounds,
  secureAggregation,
  privacy,
}: Task): ClientTask {
  const masking = secureAggregationOf({ secureAggregation });
  const { name, client } = strategies.get(strategy.name);
  return {
    objective,
    optimizer,
    ...(client && { strategy: { name } }),
    localSteps,
    batchSize,
    seed,
    rounds,
    ...(warmUpRounds ? { warmUpRounds } : {}),
    ...(masking && { secureAggregation: masking }),
    ...(privacy && { privacy }),
  };
}

/**
 * Rare words are learned only if the vectors are long. Cross-entropy bears that at the default rates, since its gradient
 * is bounded. A squared loss diverges once rate * norm^2 passes 1.
 */
function vectorNorm({ objective }: Task): number {
  return objective.name === crossEntropy.name ? 16 : 4;
}

/** Targets within this factor of unit size train well as they are. */
const NEAR_UNIT = 3;

/** Standardizes regression targets, since large ones diverge at the default rates. A user's own model keeps its units. */
function fitTarget(task: Task, validation: Table, encoding: Encoding): Encoding['target'] {
  if (task.objective.name !== squaredError.name || task.scaling === 'none' || task.model.name === fileModel.name)
    return undefined;
  const values = [...encodeTable(validation, encoding, { withoutVectors: true }).data.labels];
  const center = mean(values);
  const spread = deviation(values) || Math.abs(center) || 1;
  return Math.abs(center) <= NEAR_UNIT && spread <= NEAR_UNIT && spread >= 1 / NEAR_UNIT
    ? undefined
    : { center, spread };
}
