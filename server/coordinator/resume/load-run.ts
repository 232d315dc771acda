import { createHash, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { Dataset } from '../../../shared/data/dataset.js';
import { encodeRows, type Source } from '../../../shared/data/index.js';
import { earlierReadings } from '../../../shared/data/summary-rows.js';
import { createNetwork } from '../../../shared/engines/select.js';
import { messageOf, SteelyardError } from '../../../shared/errors.js';
import { encode } from '../../../shared/protocol/codec.js';
import { resolveTask, type Task } from '../../../shared/task/task.js';
import { printable } from '../../../shared/text.js';
import { resolveClassWeights } from '../../run/class-weights.js';
import {
  clientTaskOf,
  createRunContext,
  type RunContext,
  type RunContextOptions,
  readTableLike,
  readValidation,
} from '../../run/context.js';
import { keptEncoder } from '../../run/encoder/run-encoder.js';
import { onnxFileWriter } from '../../run/exported-model.js';
import { readModelFile } from '../../run/model-file.js';
import type { Checkpoint } from '../../store/checkpoint.js';
import type { RunRow, RunStore } from '../../store/run-store.js';
import { nonDefaultKeys, resumedTask, taskChanges } from './task-changes.js';

/** A run that is checked and ready to serve. The store is unchanged until `save` is called. */
export interface LoadedRun {
  readonly row: RunRow;
  readonly context: RunContext;
  readonly checkpoint?: Checkpoint;
  save(store: RunStore): void;
}

function digestOf(parts: readonly (ArrayBufferView | undefined)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) if (part) hash.update(new Uint8Array(part.buffer, part.byteOffset, part.byteLength));
  return hash.digest('hex');
}

function dataDigest(data?: Dataset): string {
  return digestOf([data?.inputs, data?.labels, data?.groups, data?.graph?.nodes.inputs, data?.graph?.neighbours]);
}

/** Hashes the parsed contents and not the files, so that a file may be moved or saved again. */
async function digests({ task, validation, test }: Omit<RunContext, 'network'>): Promise<Record<string, string>> {
  const file = typeof task.model.path === 'string' ? await readModelFile(task.model.path) : undefined;
  return {
    'validation set': dataDigest(validation),
    'test set': dataDigest(test),
    'model file': digestOf(
      file ? [encode(file.storedTopology ?? file.topology), ...file.weights.map(({ values }) => values)] : [],
    ),
  };
}

export async function createRun(task: Task, options: RunContextOptions): Promise<LoadedRun> {
  const context = await createRunContext(task, await readValidation(task), options);
  const row = { id: randomUUID(), task, chosen: nonDefaultKeys(task), digests: await digests(context), paused: false };
  return { row, context, save: (store) => store.createRun(row, context.briefing) };
}

/** Uses the stored task, scaling and model, so that a later release's defaults cannot change a run. */
export async function resumeRun(
  store: RunStore,
  out: string,
  given: Task,
  options: RunContextOptions,
): Promise<LoadedRun> {
  const stored = store.run();
  if (stored === undefined) return createRun(given, options);
  const refuse = (why: string): never => {
    throw new SteelyardError(
      `The run in ${printable(out)} cannot be resumed: ${why}. Undo that to resume it, or choose another --out.`,
    );
  };
  const before = resolveTask(stored.task, 'The stored task');
  const changes = taskChanges(before, stored.chosen, given);
  if (changes.length > 0) refuse(`the task has changed (${changes.slice(0, 5).join('; ')})`);
  const task = resumedTask(before, stored.chosen, given);
  if (task.privacy && task.rounds !== before.rounds) {
    refuse(`its privacy budget was divided among ${before.rounds} rounds, and the task now asks for ${task.rounds}`);
  }
  const checkpoint = store.checkpoint();
  const done = checkpoint?.state.round ?? 0;
  if (done > task.rounds) refuse(`it has done ${done} rounds, and the task now asks for ${task.rounds}`);

  const first = store.briefing();
  const briefing = { ...first, task: { ...first.task, strategy: clientTaskOf(task).strategy, rounds: task.rounds } };
  const encoder = await keptEncoder(briefing.encoding, join(out, 'model'));
  const encoderFiles = await encoder?.files();
  const embedding = { encoder, onEncoding: options.onEncoding };
  const read = async (name: string, source: Source | undefined): Promise<Dataset | undefined> => {
    try {
      if (source === undefined) return undefined;
      const table = await readTableLike(source, briefing.encoding);
      const { data } = await encodeRows(table, briefing.encoding, embedding);
      if (dataDigest(data) === stored.digests[name]) return data;
      // The release that started the run may have judged a row of totals differently.
      for (const reading of earlierReadings(table)) {
        const earlier = await encodeRows(reading, briefing.encoding, embedding);
        if (dataDigest(earlier.data) === stored.digests[name]) return earlier.data;
      }
      return data;
    } catch (error) {
      if (!(error instanceof SteelyardError)) throw error;
      return refuse(`its ${name} has changed (${messageOf(error).replace(/\.$/, '')})`);
    }
  };
  const validation = (await read('validation set', task.validation)) ?? refuse('--validation is no longer given');
  const data = { task, briefing, validation, test: await read('test set', task.test) };
  for (const [name, digest] of Object.entries(await digests(data))) {
    if (digest !== stored.digests[name]) refuse(`its ${name} has changed`);
  }
  const row = { ...stored, task, chosen: [...new Set([...stored.chosen, ...nonDefaultKeys(given)])] };
  const weighted = resolveClassWeights(task, briefing.encoding, validation);
  const writeOnnx = await onnxFileWriter(task, briefing.model);
  const network = await createNetwork(briefing.model, options);
  const context = { ...data, task: weighted, givenTask: task, network, writeOnnx, encoder, encoderFiles };
  return { row, context, checkpoint, save: () => store.updateRun(row) };
}
