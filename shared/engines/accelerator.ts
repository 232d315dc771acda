import type * as tf from '@tensorflow/tfjs';

export type Tfjs = typeof tf;

/** A TensorFlow.js backend that is ready for use. */
export interface Backend {
  /** The name under which TensorFlow.js has it registered. */
  readonly name: string;
  /** True for a GPU: results must be awaited, and the device may fail at any time. */
  readonly isRemote: boolean;
  /** Returns the reason if its results cannot be trusted, as after the device was lost. */
  fault(): string | undefined;
  /** Is told of each error in a computation, if that is how this backend learns of a fault. */
  onError?(message: string): void;
}

/**
 * A backend that needs something of the platform. package.json's `#accelerators` lists those of Node or of
 * browsers.
 */
export interface Accelerator {
  /** The name that users give in the `backend` option. */
  readonly name: string;
  /** The name that it has in TensorFlow.js. */
  readonly tfjsName: string;
  /** Finds the hardware that it would use, without loading TensorFlow.js. A software renderer gives undefined. */
  detect(): Promise<'gpu' | 'cpu' | undefined>;
  /** Starts the backend, or rejects with an error that says why it cannot and what to do. */
  open(tfjs: Tfjs): Promise<Backend>;
}
