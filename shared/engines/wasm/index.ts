import { sizeOf } from '../../math/shapes.js';
import { sum } from '../../math/vectors.js';
import { layerSizesOf, type ModelDefinition } from '../../model/definition.js';
import type { Graph } from '../../model/graph/operations.js';
import { loadGraph } from '../../model/parse-graph.js';
import { checkWeightVector, countRows, disposedError } from '../checks.js';
import type { EngineName, Network, NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { WasmExecutor } from './executor.js';
import type { Extras } from './extended/extras.js';
import type { ThreadOptions } from './extended/index.js';
import { instantiateKernels, type Kernels } from './kernels.js';
import { loadProgram, type Program } from './program.js';

class WasmNetwork implements Network {
  readonly engine: EngineName = 'wasm';
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  readonly updateBatchNorm: Network['updateBatchNorm'];
  private readonly weightCount: number;
  /** The only reference to the WebAssembly memory. */
  private executor: WasmExecutor | undefined;
  private running = false;

  constructor(
    kernels: Kernels,
    graph: Graph,
    program: Program,
    definition: ModelDefinition,
    private threads?: { stop(): void },
    private readonly extras: Extras = {},
  ) {
    this.inputSize = sizeOf(graph.nodes[0].shape);
    this.outputSize = sizeOf(graph.nodes[graph.nodes.length - 1].shape);
    this.layerSizes = layerSizesOf(definition);
    this.weightCount = sum(this.layerSizes);
    this.executor = new WasmExecutor(kernels, graph, program, definition);
    const update = extras.updateBatchNorm;
    this.updateBatchNorm =
      update && ((w, inputs) => this.run(w, { inputs }, (executor, rows) => update(executor, w, inputs, rows)));
  }

  outputs(w: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    return this.run(w, batch, (executor, rows) => executor.outputs(w, batch, rows));
  }

  gradient(w: Float32Array, batch: NetworkBatch, outputGradient: OutputGradient, into: Float32Array): Promise<void> {
    return this.run(w, batch, (executor, rows) => {
      checkWeightVector('The array for the gradient', into, this.weightCount);
      executor.gradient(w, batch, rows, outputGradient, into);
      this.extras.penalty?.addGradient(w, into);
    });
  }

  hvp(w: Float32Array, v: Float32Array, batch: NetworkBatch, outputHvp: OutputHvp, into: Float32Array): Promise<void> {
    return this.run(w, batch, (executor, rows) => {
      checkWeightVector('v', v, this.weightCount);
      checkWeightVector('The array for the product', into, this.weightCount);
      executor.hvp(w, v, batch, rows, outputHvp, into);
      this.extras.penalty?.addProduct(v, into);
    });
  }

  penalty(w: Float32Array): number {
    return this.extras.penalty?.value(w) ?? 0;
  }

  dispose(): void {
    this.executor = undefined;
    this.threads?.stop();
    this.threads = undefined;
  }

  private async run<Result>(
    w: Float32Array,
    batch: NetworkBatch,
    work: (executor: WasmExecutor, rows: number) => Result,
  ): Promise<Result> {
    // Work is synchronous, so calls overlap only when an objective makes one. The outer call has ended one tick later.
    if (this.running) await undefined;
    if (!this.executor) throw disposedError();
    checkWeightVector('w', w, this.weightCount);
    const rows = countRows(batch, this.inputSize);
    this.running = true;
    try {
      return work(this.executor, rows);
    } finally {
      this.running = false;
    }
  }
}

/** Throws UnsupportedLayerError for a model that the kernels cannot run exactly as TensorFlow.js would. */
export async function createWasmNetwork(definition: ModelDefinition, options: ThreadOptions = {}): Promise<Network> {
  const graph = await loadGraph(definition.topology);
  const program = await loadProgram(graph);
  if (program.isPlain) return new WasmNetwork(await instantiateKernels(), graph, program, definition);
  const { extrasOf, instantiateExtendedKernels } = await import('./extended/index.js');
  const kernels = await instantiateExtendedKernels(graph, options);
  try {
    return new WasmNetwork(kernels, graph, program, definition, kernels.threads, extrasOf(graph, definition));
  } catch (error) {
    kernels.threads.stop();
    throw error;
  }
}
