// A device's own copy of the final model. Only a client that asks for one loads this module.
import { type Dataset, selectRows, shuffledUnits } from '../../shared/data/dataset.js';
import { ENCODER_FOLDER } from '../../shared/data/encoder/spec.js';
import type { Network } from '../../shared/engines/network.js';
import { SteelyardError } from '../../shared/errors.js';
import { yieldToEventLoop } from '../../shared/event-loop.js';
import { Random } from '../../shared/math/random.js';
import { withWeights } from '../../shared/model/definition.js';
import { modelFiles } from '../../shared/model/model-json.js';
import { keepLargest } from '../../shared/objectives/parts/sparsity.js';
import { createObjective } from '../../shared/objectives/registry.js';
import { withoutPooling } from '../../shared/objectives/validation.js';
import { modelMetadata } from '../../shared/predict/run-model.js';
import type { Briefing } from '../../shared/round/work.js';
import { type ClientMetrics, clientMetrics } from '../../shared/training/client-metrics.js';
import { fitThreshold } from '../../shared/training/evaluate.js';
import { headlineMetric, isScore } from '../../shared/training/headline.js';
import type { FineTuning } from '../api.js';
import type { DeviceEncoder } from './device-encoder.js';
import { holdBack } from './hold-back.js';
import type { TrainedModel } from './learner.js';
import type { LocalState } from './local-state.js';
import { Trainer } from './trainer.js';

export { holdBack };

const DEFAULT_SHARE = 0.2;
/** Fewer rows cannot tell two models apart. */
const MIN_HELD_ROWS = 10;
const MAX_STOPPING_ROWS = 1000;
const STEPS_PER_CHECK = 10;
const MAX_CHECKS = 100;
const PATIENCE = 10;

interface Device {
  readonly network: Network;
  readonly briefing: Briefing;
  readonly encoder?: DeviceEncoder;
  /** The share of rows that the federation has not trained on. */
  readonly holdBack?: number;
}

/** Local steps with the task's optimizer, stopped by the loss on a part of `data`. Undefined where none lowered it. */
async function trainCopy(device: Device, start: TrainedModel, data: Dataset): Promise<TrainedModel | undefined> {
  const { network, briefing } = device;
  const { rest, held } = holdBack(data, DEFAULT_SHARE, 1);
  const sample = shuffledUnits(held, new Random('fine-tuning')).flat().slice(0, MAX_STOPPING_ROWS);
  const stopping = { ...held, ...selectRows(held, sample) };
  const lossAt = async (weights: Float32Array): Promise<number> =>
    (await clientMetrics(network, briefing, { weights }, stopping))?.loss ?? Infinity;
  const choice = withoutPooling(briefing.task.objective);
  const objective = createObjective(choice);
  const task = { ...briefing.task, objective: choice, localSteps: STEPS_PER_CHECK, rounds: MAX_CHECKS };
  const trainer = new Trainer(network, { ...task, strategy: undefined, warmUpRounds: 0 }, briefing.model);
  const onStep = async (): Promise<void> => void (await yieldToEventLoop());

  let { weights } = start;
  let best = { round: 0, weights, loss: await lossAt(weights) };
  let state: LocalState | undefined;
  for (let round = 1; round <= Math.min(MAX_CHECKS, best.round + PATIENCE); round++) {
    const client = { id: 'fine-tuning', data: rest, state };
    const result = await trainer.train(client, { round, weights, parts: ['move'] }, { onStep });
    const move = 'reply' in result.outcome ? result.outcome.reply.move : undefined;
    if (move === undefined) break;
    state = result.state;
    weights = weights.map((weight, i) => weight - move[i]);
    if (objective.sparsity !== undefined) keepLargest(weights, objective.sparsity);
    const loss = await lossAt(weights);
    if (loss < best.loss) best = { round, weights, loss };
  }
  if (best.round === 0) return undefined;
  const threshold = objective.needs?.threshold ? await fitThreshold(network, objective, best.weights, data) : undefined;
  return { weights: best.weights, threshold };
}

/** A lower loss, and no worse a score: on few rows, either alone is often chance. */
function isBetter({ task }: Briefing, before: ClientMetrics, after: ClientMetrics): boolean {
  const name = headlineMetric(task, before)?.name ?? '';
  const scores = [name, 'accuracy'].filter((one) => isScore(one) && typeof before[one] === 'number');
  const isNoWorse = scores.every((one) => (after[one] ?? -1) >= Number(before[one]));
  return isNoWorse && (after.loss ?? Infinity) < (before.loss ?? -Infinity);
}

/** The held-back rows neither train nor stop the copy, so they judge it fairly. */
export async function fineTune(
  device: Device,
  final: TrainedModel,
  data: Dataset,
): Promise<FineTuning & { model: TrainedModel }> {
  const { network, briefing, encoder } = device;
  if (briefing.task.objective.name === 'own') {
    throw new SteelyardError('Under the objective "own" there are no metrics by which to judge a fine-tuned model.');
  }
  const { rest, held } = holdBack(data, device.holdBack || DEFAULT_SHARE);
  const measure = async (model: TrainedModel): Promise<ClientMetrics> =>
    (await clientMetrics(network, briefing, model, held)) ?? {};
  const copy = held.rows < MIN_HELD_ROWS ? undefined : await trainCopy(device, final, rest);
  const [before, after] = [await measure(final), copy && (await measure(copy))];
  const kept = after !== undefined && isBetter(briefing, before, after);
  const model = kept && copy ? copy : final;
  const reason =
    held.rows < MIN_HELD_ROWS
      ? `Only ${held.rows} rows are held back, and evaluating a fine-tuned copy takes ${MIN_HELD_ROWS}.`
      : after === undefined
        ? 'Further training on these rows did not lower the loss.'
        : `The fine-tuned copy is ${kept ? 'better' : 'no better'} on the ${held.rows} held-back rows.`;
  const steelyard = modelMetadata(briefing, model.threshold);
  const files = [...modelFiles(withWeights(briefing.model, model.weights), { steelyard })];
  for (const [name, bytes] of (await encoder?.options.encoder?.files()) ?? [])
    files.push([`${ENCODER_FOLDER}/${name}`, bytes]);
  return { kept, reason, heldBackRows: held.rows, before, after, files: Object.fromEntries(files), model };
}
