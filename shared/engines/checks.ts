import { SteelyardError } from '../errors.js';
import type { NetworkBatch } from './network.js';

/** Checks a vector of weight space, such as w or v. */
export function checkWeightVector(name: string, vector: Float32Array, weightCount: number): void {
  if (!(vector instanceof Float32Array)) throw new SteelyardError(`${name} must be a Float32Array.`);
  if (vector.length !== weightCount) {
    throw new SteelyardError(
      `${name} has ${vector.length} values, but the model has ${weightCount} trainable weights.`,
    );
  }
}

export function countRows({ inputs }: NetworkBatch, inputSize: number): number {
  if (!(inputs instanceof Float32Array)) throw new SteelyardError('The inputs must be a Float32Array.');
  if (inputs.length % inputSize !== 0) {
    throw new SteelyardError(
      `The inputs have ${inputs.length} values, which is no whole number of rows of ${inputSize}.`,
    );
  }
  return inputs.length / inputSize;
}

export function disposedError(): SteelyardError {
  return new SteelyardError('The model was disposed. Create it again to use it.');
}
