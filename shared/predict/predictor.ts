import type { RawData } from '../data/encode-data.js';
import type { EmbedOptions } from '../data/encoder/encoder.js';
import type { Network } from '../engines/network.js';
import { withParts } from '../engines/parts.js';
import { SteelyardError } from '../errors.js';
import type { OpenFile } from '../files.js';
import { sizeOf } from '../math/shapes.js';
import { flatWeights, type ModelDefinition } from '../model/definition.js';
import { createObjective } from '../objectives/registry.js';
import { type Prediction, predictRows } from '../training/predict-rows.js';
import type { RunModel } from './run-model.js';

export interface PredictOptions extends Pick<EmbedOptions, 'onEncoding'> {
  /** Is told what was filled in or looks wrong, such as an unknown category or a column in another unit. */
  readonly onNote?: (note: string) => void;
}

export interface Predictor {
  /** The columns that a row needs. */
  readonly columns: readonly string[];
  /** The class names, or null where the model predicts numbers or several labels. */
  readonly classes: readonly string[] | null;
  /** Where a row has several labels: their names. */
  readonly labels?: readonly string[];
  /** One prediction for each row, in order. Labels are not needed. */
  predict(data: RawData, options?: PredictOptions): Promise<Prediction[]>;
  /** Frees the network's memory and threads. */
  dispose(): void;
}

export interface PredictorPlatform {
  createNetwork(model: ModelDefinition): Promise<Network>;
  /** Absent where there are no files. */
  readonly open?: OpenFile;
}

export async function createPredictor(
  { model, encoding, threshold, scoring, folder }: RunModel,
  { createNetwork, open }: PredictorPlatform,
  defaults: PredictOptions = {},
): Promise<Predictor> {
  if (scoring) await import('../objectives/index.js');
  const objective = scoring && createObjective(scoring);
  const encoder =
    encoding.encoder &&
    folder &&
    (await (await import('../data/encoder/open.js')).encoderInFolder(encoding.encoder, folder.open, folder.locate));
  // So that a missing file fails here, and the first prediction is quick.
  await encoder?.open();
  const whole = await createNetwork(model);
  const network = objective?.pass ? withParts(whole, model, createNetwork) : whole;
  const inputs = sizeOf(encoding.inputShape);
  if (network.inputSize !== inputs) {
    network.dispose();
    throw new SteelyardError(`The model takes ${network.inputSize} inputs, but its encoding gives ${inputs}.`);
  }
  const loaded = { network, encoding, objective, weights: flatWeights(model), threshold };
  return {
    columns: [...encoding.columns],
    classes: encoding.classes && [...encoding.classes],
    labels: encoding.labels?.map(({ name }) => name),
    predict: (data, { onNote = defaults.onNote, onEncoding = defaults.onEncoding } = {}) =>
      predictRows(loaded, data, { open, onNote, encoder, onEncoding }),
    dispose() {
      network.dispose();
      encoder?.release();
    },
  };
}
