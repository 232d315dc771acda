import { SteelyardError } from '../errors.js';
import type { ModelDefinition } from '../model/definition.js';
import { suggest } from '../suggest.js';
import { quoted } from '../text.js';
import type { EngineName, Network } from './network.js';
import { createWasmNetwork } from './wasm/index.js';

export interface EngineOptions {
  /** `auto` unless given. */
  readonly engine?: EngineName | 'auto';
  /** The TensorFlow.js backend of the `tfjs` engine. */
  readonly backend?: string;
}

const ENGINES: readonly string[] = ['wasm', 'auto'];

export async function createNetwork(definition: ModelDefinition, options: EngineOptions = {}): Promise<Network> {
  const { engine = 'auto' } = options;
  if (!ENGINES.includes(engine)) {
    throw new SteelyardError(`There is no engine ${quoted(String(engine))}. ${suggest(String(engine), ENGINES)}`);
  }
  return createWasmNetwork(definition);
}
