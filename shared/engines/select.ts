import { accelerators } from '#accelerators';
import { SteelyardError } from '../errors.js';
import { isCount } from '../guards.js';
import type { ModelDefinition } from '../model/definition.js';
import { UnsupportedLayerError } from '../model/unsupported.js';
import { importOptional, MissingPackageError } from '../optional-package.js';
import { suggest } from '../suggest.js';
import { quoted } from '../text.js';
import type { Accelerator } from './accelerator.js';
import type { EngineName, Network } from './network.js';
import { withParts } from './parts.js';
import { createWasmNetwork } from './wasm/index.js';

export interface EngineOptions {
  /** `auto` unless given. */
  readonly engine?: EngineName | 'auto';
  /** The TensorFlow.js backend of the `tfjs` engine, such as `webgpu`, `webgl`, `tfjs-node-gpu` or `cpu`. */
  readonly backend?: string;
  /** The `wasm` engine's threads. Unless given, a large model takes up to four cores. The results do not depend on it. */
  readonly threads?: number;
  /** Memory for the outputs of frozen first layers, which are then computed once a row. 256 unless given; 0 for none. */
  readonly cacheMegabytes?: number;
}

export interface NetworkOptions extends EngineOptions {
  /** Is told of automatic choices, such as the backend that `auto` picked. The default is `console.warn`. */
  readonly onNote?: (note: string) => void;
}

const ENGINES: readonly string[] = ['wasm', 'tfjs', 'auto'];
const MAX_THREADS = 64;

let gpus: Promise<Accelerator[]> | undefined;

async function findGpus(): Promise<Accelerator[]> {
  const found = await Promise.all(accelerators.map((accelerator) => accelerator.detect().catch(() => undefined)));
  return accelerators.filter((_, index) => found[index] === 'gpu');
}

function loadTfjs(): Promise<typeof import('./tfjs/index.js')> {
  return importOptional('@tensorflow/tfjs', () => import('./tfjs/index.js'));
}

export async function createNetwork(definition: ModelDefinition, options: NetworkOptions = {}): Promise<Network> {
  const create = (part: ModelDefinition): Promise<Network> =>
    createCached(part, { ...options, onNote: () => undefined });
  return withParts(await createCached(definition, options), definition, create);
}

async function createCached(definition: ModelDefinition, options: NetworkOptions): Promise<Network> {
  const { cacheMegabytes = 256 } = options;
  if (!(cacheMegabytes >= 0)) throw new SteelyardError('"cacheMegabytes" must be a number, 0 or more.');
  const create = (part: ModelDefinition): Promise<Network> => chooseEngine(part, options);
  if (cacheMegabytes === 0 || definition.weights.every(({ trainable }) => trainable)) return create(definition);
  const { withFrozenPrefix } = await import('./frozen-prefix.js');
  return (await withFrozenPrefix(definition, cacheMegabytes * 2 ** 20, create)) ?? create(definition);
}

/** A network that only predicts: the wasm engine's, without a search for GPUs, unless that cannot run the model. */
export function createInferenceNetwork(definition: ModelDefinition, threads?: number): Promise<Network> {
  const options = { threads, onNote: () => undefined };
  return chooseEngine(definition, { ...options, engine: 'wasm' }).catch((error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    return chooseEngine(definition, { ...options, engine: 'tfjs' });
  });
}

async function chooseEngine(definition: ModelDefinition, options: NetworkOptions): Promise<Network> {
  const { engine = 'auto', backend, threads, onNote = console.warn } = options;
  if (threads !== undefined && !(isCount(threads) && threads <= MAX_THREADS)) {
    throw new SteelyardError(
      `threads must be a whole number from 1 to ${MAX_THREADS}, not ${quoted(String(threads))}.`,
    );
  }
  if (!ENGINES.includes(engine)) {
    throw new SteelyardError(`There is no engine ${quoted(String(engine))}. ${suggest(String(engine), ENGINES)}`);
  }
  if (engine === 'wasm') {
    if (backend === undefined) return createWasmNetwork(definition, { threads, onNote });
    throw new SteelyardError('The wasm engine has no backends. Leave the backend out, or use the tfjs engine.');
  }
  if (engine === 'tfjs' || backend !== undefined) {
    return (await loadTfjs()).createTfjsNetwork(definition, backend, onNote);
  }

  gpus ??= findGpus();
  const gpuCandidates = await gpus;
  const cpuNetwork = await createWasmNetwork(definition, { threads, onNote }).catch(async (error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    onNote(`${error.message} The tfjs engine runs the model instead.`);
    return (await loadTfjs()).createTfjsNetwork(definition, undefined, onNote);
  });
  if (gpuCandidates.length === 0) return cpuNetwork;
  const tfjs = await loadTfjs().catch((error: unknown) => {
    if (!(error instanceof MissingPackageError)) throw error;
    onNote('The GPU is not used, because the package @tensorflow/tfjs is not installed.');
  });
  return tfjs ? tfjs.fastestNetwork(definition, cpuNetwork, gpuCandidates, onNote) : cpuNetwork;
}
