import { messageOf, SteelyardError } from '../../errors.js';
import { flatWeights, type ModelDefinition } from '../../model/definition.js';
import { SERIALIZED_GRAPH } from '../../model/graph/operations.js';
import { loadGraph } from '../../model/parse-graph.js';
import { UnsupportedLayerError } from '../../model/unsupported.js';
import type { Accelerator, Backend } from '../accelerator.js';
import type { Network } from '../network.js';
import { createWasmNetwork } from '../wasm/index.js';
import { checkHealth, cpuBackend, defaultBackend, namedBackend, openAccelerator } from './backend.js';
import { BackendBenchmark, maxRelativeError } from './benchmark.js';
import { FallbackNetwork } from './fallback.js';
import { GraphModel } from './graph-model.js';
import { BuildError } from './layers/model-clone.js';
import { TracedModel } from './layers/traced-model.js';
import type { TfjsModel } from './model.js';
import { TfjsNetwork } from './network.js';

export { initializeWithTfjs } from './layers/model-clone.js';

type OnNote = (note: string) => void;

/** How far a GPU's gradient and product may be from the CPU's, relative to their length. */
const TOLERANCE = 1e-3;

function nameOf({ backend }: Network): string {
  return backend === undefined ? 'the wasm engine' : `the ${backend} backend`;
}

/** The model's graph, or where it has none, its layers as TensorFlow.js builds them. */
async function loadModel(definition: ModelDefinition): Promise<TfjsModel> {
  try {
    return new GraphModel(definition, await loadGraph(definition.topology));
  } catch (error) {
    if (!(error instanceof SteelyardError) || definition.topology?.class_name === SERIALIZED_GRAPH) throw error;
    return TracedModel.create(definition).catch((cause: unknown) => {
      // The layer that TensorFlow.js lacks may be one that the graph has, and so not the one to change.
      throw cause instanceof BuildError ? new SteelyardError(`${error.message} ${cause.message}`, { cause }) : cause;
    });
  }
}

async function fallBackToCpu(
  definition: ModelDefinition,
  failed: string,
  reason: string,
  onNote: OnNote,
): Promise<Network> {
  const network = await createWasmNetwork(definition).catch(async (error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    return new TfjsNetwork(await loadModel(definition), cpuBackend());
  });
  onNote(`The ${failed} backend failed (${reason}). Falling back to ${nameOf(network)}.`);
  return network;
}

function withCpuFallback(network: Network, backend: Backend, definition: ModelDefinition, onNote: OnNote): Network {
  if (!backend.isRemote && !backend.onError) return network;
  return new FallbackNetwork(network, (failure) => fallBackToCpu(definition, backend.name, failure.message, onNote));
}

export async function createTfjsNetwork(
  definition: ModelDefinition,
  name: string | undefined,
  onNote: OnNote,
): Promise<Network> {
  const backend = await (name === undefined ? defaultBackend(onNote) : namedBackend(name));
  const model = await loadModel(definition);
  for (const note of model.notes()) onNote(note);
  const fault = backend.fault();
  if (fault === undefined) return withCpuFallback(new TfjsNetwork(model, backend), backend, definition, onNote);
  model.dispose();
  return fallBackToCpu(definition, backend.name, fault, onNote);
}

/** Returns the fastest of `cpuNetwork` and the GPUs whose results agree with it, and disposes of the others. */
export async function fastestNetwork(
  definition: ModelDefinition,
  cpuNetwork: Network,
  gpus: readonly Accelerator[],
  onNote: OnNote,
): Promise<Network> {
  const benchmark = new BackendBenchmark(flatWeights(definition), cpuNetwork.inputSize);
  const expected = await benchmark.results(cpuNetwork);
  let best = { network: cpuNetwork, ms: await benchmark.time(cpuNetwork) };
  const findings = [`${nameOf(cpuNetwork)} took ${best.ms.toFixed(1)} ms`];
  for (const gpu of gpus.filter(({ tfjsName }) => tfjsName !== cpuNetwork.backend)) {
    let unused: Network | undefined;
    try {
      const backend = await openAccelerator(gpu);
      checkHealth(backend);
      const network = new TfjsNetwork(await loadModel(definition), backend);
      unused = network;
      const error = maxRelativeError(await benchmark.results(network), expected);
      if (!(error <= TOLERANCE)) throw new Error(`its results are off by ${error.toExponential(0)}`);
      const ms = await benchmark.time(network);
      findings.push(`${gpu.name} took ${ms.toFixed(1)} ms`);
      if (ms < best.ms)
        [unused, best] = [best.network, { network: withCpuFallback(network, backend, definition, onNote), ms }];
    } catch (error) {
      findings.push(`${gpu.name} was rejected (${messageOf(error)})`);
    } finally {
      unused?.dispose();
    }
  }
  onNote(`Using ${nameOf(best.network)}, the fastest with correct results. On a trial batch ${findings.join('; ')}.`);
  return best.network;
}
