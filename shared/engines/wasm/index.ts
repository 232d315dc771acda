import { SteelyardError } from '../../errors.js';
import { sizeOf } from '../../math/shapes.js';
import { sum } from '../../math/vectors.js';
import { layerSizesOf, type ModelDefinition } from '../../model/definition.js';
import { type Graph, parseGraph } from '../../model/graph.js';
import { checkWeightVector, countRows } from '../checks.js';
import type { Curvature, EngineName, Network, NetworkBatch, Slope } from '../network.js';
import { instantiateKernels, type Kernels } from './kernels.js';
import { Program } from './program.js';

class WasmNetwork implements Network {
  readonly engine: EngineName = 'wasm';
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  private readonly weightCount: number;
  /** The only reference to the WebAssembly memory. */
  private program: Program | undefined;
  private running = false;

  constructor(kernels: Kernels, graph: Graph, definition: ModelDefinition) {
    this.inputSize = sizeOf(graph.nodes[0].shape);
    this.outputSize = sizeOf(graph.nodes[graph.nodes.length - 1].shape);
    this.layerSizes = layerSizesOf(definition);
    this.weightCount = sum(this.layerSizes);
    this.program = new Program(kernels, graph, definition);
  }

  outputs(w: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    return this.run(w, batch, (program, rows) => program.outputs(w, batch, rows));
  }

  gradient(w: Float32Array, batch: NetworkBatch, slope: Slope, into: Float32Array): Promise<void> {
    return this.run(w, batch, (program, rows) => {
      checkWeightVector('The array for the gradient', into, this.weightCount);
      program.gradient(w, batch, rows, slope, into);
    });
  }

  hvp(w: Float32Array, v: Float32Array, batch: NetworkBatch, curvature: Curvature, into: Float32Array): Promise<void> {
    return this.run(w, batch, (program, rows) => {
      checkWeightVector('v', v, this.weightCount);
      checkWeightVector('The array for the product', into, this.weightCount);
      program.hvp(w, v, batch, rows, curvature, into);
    });
  }

  dispose(): void {
    this.program = undefined;
  }

  private async run<Result>(
    w: Float32Array,
    batch: NetworkBatch,
    work: (program: Program, rows: number) => Result,
  ): Promise<Result> {
    // Work is synchronous, so only a call from inside an objective can meet another; one tick later that has ended.
    if (this.running) await undefined;
    if (!this.program) throw new SteelyardError('The model was disposed. Create it again to use it.');
    checkWeightVector('w', w, this.weightCount);
    const rows = countRows(batch, this.inputSize);
    this.running = true;
    try {
      return work(this.program, rows);
    } finally {
      this.running = false;
    }
  }
}

/** Throws UnsupportedLayerError for a model that the kernels cannot run exactly as TensorFlow.js would. */
export async function createWasmNetwork(definition: ModelDefinition): Promise<Network> {
  const graph = parseGraph(definition.topology);
  return new WasmNetwork(await instantiateKernels(), graph, definition);
}
