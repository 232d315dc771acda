import type * as tf from '@tensorflow/tfjs';

export type Tfjs = typeof tf;

/** A TensorFlow.js backend that is ready for use. */
export interface Backend {
  /** As TensorFlow.js has it registered. */
  readonly name: string;
  /** Results must be awaited, and the device may fail at any time. */
  readonly isRemote: boolean;
  /** Why its results cannot be trusted, or no longer. */
  fault(): string | undefined;
}

/** A backend that needs something of the platform. package.json's `#accelerators` lists those of Node or of browsers. */
export interface Accelerator {
  /** As `backend` names it. */
  readonly name: string;
  /** The name that it has in TensorFlow.js. */
  readonly registers: string;
  /** What it would compute on; a software renderer counts as nothing. Quick, and never loads TensorFlow.js. */
  detect(): Promise<'gpu' | 'cpu' | undefined>;
  /** Rejects with the cause and the cure. */
  open(tfjs: Tfjs): Promise<Backend>;
}
