/** Trains a task once, and gives the exported model's outputs on any file. */

import { join } from 'node:path';
import { readTableLike } from '../../../server/run/context.js';
import { readModelFile } from '../../../server/run/model-file.js';
import { type Dataset, type Encoding, encodeTable, type Source } from '../../../shared/data/index.js';
import type { Network } from '../../../shared/engines/network.js';
import { createNetwork } from '../../../shared/engines/select.js';
import { hashKeys } from '../../../shared/math/random.js';
import { flatWeights } from '../../../shared/model/definition.js';
import { markTrainable } from '../../../shared/model/trainable.js';
import { modelMetadataSchema } from '../../../shared/predict/run-model.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { simulate } from '../../simulate.js';
import { cached } from '../support/cache.js';

export const FOLDER: string = join('runs', 'experiments', 'objectives');

export interface TrainedRun {
  readonly path: string;
  readonly exportedRound: number;
  /** Sites with a finding. */
  readonly flagged: number;
}

export interface TrainedModel {
  readonly network: Network;
  readonly weights: Float32Array;
  /** Encodes a file as the run did, but for `changes`. */
  read(source: Source | undefined, changes?: Partial<Encoding>): Promise<Dataset>;
}

export function train(input: TaskInput): Promise<TrainedRun> {
  const task = resolveTask({ ...input, test: undefined });
  const out = join(FOLDER, 'models', String(hashKeys([JSON.stringify(task)])));
  return cached('objectives', task, async () => {
    const { exportedRound, clients } = await simulate(task, { out, workers: 1 });
    console.error(`${task.objective.name} on ${JSON.stringify(task.validation)}: round ${exportedRound}`);
    const flagged = clients.filter(({ findings }) => findings?.length).length;
    return { path: join(out, 'model', 'model.json'), exportedRound, flagged };
  });
}

export async function withModel<Result>(path: string, use: (model: TrainedModel) => Promise<Result>): Promise<Result> {
  const { topology, weights, metadata } = await readModelFile(path);
  const model = markTrainable(topology, weights);
  const network = await createNetwork(model);
  const read: TrainedModel['read'] = async (source, changes) => {
    const encoding = { ...modelMetadataSchema.parse(metadata.steelyard).encoding, ...changes };
    return encodeTable(await readTableLike(source as Source, encoding), encoding).data;
  };
  return use({ network, weights: flatWeights(model), read }).finally(() => network.dispose());
}
