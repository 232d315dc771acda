import type { Curvature, EngineName, Network, NetworkBatch, Slope } from '../network.js';
import { BackendFailure } from './backend.js';

/** A second try must see the arguments as they were. Whatever is no array is left for the engine to refuse. */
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
  private moving: Promise<void> | undefined;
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

  gradient(w: Float32Array, batch: NetworkBatch, slope: Slope, into: Float32Array): Promise<void> {
    const [at, rows] = [copy(w), copyBatch(batch)];
    return this.attempt((network) => network.gradient(at, rows, slope, into));
  }

  hvp(w: Float32Array, v: Float32Array, batch: NetworkBatch, curvature: Curvature, into: Float32Array): Promise<void> {
    const [at, along, rows] = [copy(w), copy(v), copyBatch(batch)];
    return this.attempt((network) => network.hvp(at, along, rows, curvature, into));
  }

  penalty(w: Float32Array): number {
    return this.current.penalty?.(w) ?? 0;
  }

  calibrate(w: Float32Array, inputs: Float32Array): Promise<void> {
    return this.attempt(async (network) => network.calibrate?.(w, inputs));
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
      if (error instanceof BackendFailure) this.moving ??= this.move(error);
      if (this.moving === undefined) throw error;
      await this.moving;
      return call(this.current);
    }
  }

  private async move(failure: BackendFailure): Promise<void> {
    this.current = await this.replace(failure);
    this.first.dispose();
    if (this.disposed) this.current.dispose();
  }
}
