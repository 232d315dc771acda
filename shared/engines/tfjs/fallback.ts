import type { EngineName, Network, NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { BackendFailure } from './backend.js';

/**
 * Copies an argument, so that a retry sees it unchanged. Anything but an array is passed on for the engine to reject.
 */
function copy(array: Float32Array): Float32Array {
  return array instanceof Float32Array ? array.slice() : array;
}

function copyBatch({ inputs, seed }: NetworkBatch): NetworkBatch {
  return { inputs: copy(inputs), seed };
}

/** A network on a GPU that moves to the CPU when the device fails, and there repeats the calls that were under way. */
export class FallbackNetwork implements Network {
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  private current: Network;
  private switching: Promise<void> | undefined;
  private disposed = false;

  constructor(
    private readonly first: Network,
    private readonly replace: (failure: BackendFailure) => Promise<Network>,
  ) {
    this.current = first;
    this.inputSize = first.inputSize;
    this.outputSize = first.outputSize;
    this.layerSizes = first.layerSizes;
  }

  get engine(): EngineName {
    return this.current.engine;
  }

  get backend(): string | undefined {
    return this.current.backend;
  }

  outputs(w: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    const [at, rows] = [copy(w), copyBatch(batch)];
    return this.attempt((network) => network.outputs(at, rows));
  }

  gradient(w: Float32Array, batch: NetworkBatch, outputGradient: OutputGradient, into: Float32Array): Promise<void> {
    const [at, rows] = [copy(w), copyBatch(batch)];
    return this.attempt((network) => network.gradient(at, rows, outputGradient, into));
  }

  hvp(w: Float32Array, v: Float32Array, batch: NetworkBatch, outputHvp: OutputHvp, into: Float32Array): Promise<void> {
    const [at, along, rows] = [copy(w), copy(v), copyBatch(batch)];
    return this.attempt((network) => network.hvp(at, along, rows, outputHvp, into));
  }

  penalty(w: Float32Array): number {
    return this.current.penalty?.(w) ?? 0;
  }

  updateBatchNorm(w: Float32Array, inputs: Float32Array): Promise<void> {
    return this.attempt(async (network) => network.updateBatchNorm?.(w, inputs));
  }

  dispose(): void {
    this.disposed = true;
    this.current.dispose();
  }

  private async attempt<Result>(call: (network: Network) => Promise<Result>): Promise<Result> {
    const network = this.current;
    try {
      return await call(network);
    } catch (error) {
      if (network !== this.first || this.disposed) throw error;
      if (error instanceof BackendFailure) this.switching ??= this.switchToCpu(error);
      if (this.switching === undefined) throw error;
      await this.switching;
      return call(this.current);
    }
  }

  private async switchToCpu(failure: BackendFailure): Promise<void> {
    this.current = await this.replace(failure);
    this.first.dispose();
    if (this.disposed) this.current.dispose();
  }
}
