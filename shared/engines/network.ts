import type { ModelDefinition } from '../model/definition.js';

export type EngineName = 'wasm' | 'tfjs';

export interface NetworkBatch {
  /** Row after row, `inputSize` numbers each. */
  readonly inputs: Float32Array;
  /** Seeds the dropout masks. Without it the network runs in inference mode. */
  readonly seed?: number;
}

/** Fills `dz` = dL/dz, which arrives zeroed. The arrays are rows x outputSize and valid only during the call. */
export type OutputGradient = (z: Float32Array, dz: Float32Array) => void;

/** Fills `dz` = dL/dz and `rdz` = (d2L/dz2) rz, which arrive zeroed; `rz` is the tangent of z along v. */
export type OutputHvp = (z: Float32Array, rz: Float32Array, dz: Float32Array, rdz: Float32Array) => void;

/**
 * The interface of an engine: a network with its derivatives, independent of any objective. z is the last layer's
 * output before a final softmax or sigmoid. `w` holds the trainable weights in order, each row-major. Calls may run
 * concurrently.
 */
export interface Network {
  readonly engine: EngineName;
  /** The TensorFlow.js backend, where that is the engine. */
  readonly backend?: string;
  readonly inputSize: number;
  readonly outputSize: number;
  /** The length of each trainable tensor; they sum to the length of `w`. */
  readonly layerSizes: readonly number[];
  /** z for any number of rows. The result belongs to the caller. */
  outputs(w: Float32Array, batch: NetworkBatch): Promise<Float32Array>;
  /** Overwrites `into` with dL/dw. */
  gradient(w: Float32Array, batch: NetworkBatch, outputGradient: OutputGradient, into: Float32Array): Promise<void>;
  /** Overwrites `into` with (d2L/dw2) v. */
  hvp(w: Float32Array, v: Float32Array, batch: NetworkBatch, outputHvp: OutputHvp, into: Float32Array): Promise<void>;
  /** The value of the model's regularizers. `gradient` and `hvp` include their derivatives. */
  penalty?(w: Float32Array): number;
  /** Overwrites the batch normalization statistics that `w` carries, if any, with those of these rows. */
  updateBatchNorm?(w: Float32Array, inputs: Float32Array): Promise<void>;
  /** Its model, and the way to run a part of that. */
  readonly parts?: { readonly model: ModelDefinition; create(part: ModelDefinition): Promise<Network> };
  dispose(): void;
}
