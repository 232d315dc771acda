import { messageOf } from '../../errors.js';
import { flatWeights, type ModelDefinition } from '../../model/definition.js';
import type { Accelerator, Backend } from '../accelerator.js';
import type { Network } from '../network.js';
import { UnsupportedLayerError } from '../unsupported.js';
import { createWasmNetwork } from '../wasm/index.js';
import { checkHealth, cpuBackend, defaultBackend, namedBackend, openAccelerator } from './backend.js';
import { FallbackNetwork } from './fallback.js';
import { TfjsNetwork } from './network.js';
import { Program } from './program.js';
import { disagreement, Trial } from './trial.js';

export { drawWeights } from './replica.js';

type OnNote = (note: string) => void;

/** How far a GPU's gradient and product may be from the CPU's, relative to their length. */
const TOLERANCE = 1e-3;

function nameOf({ backend }: Network): string {
  return backend === undefined ? 'the wasm engine' : `the ${backend} backend`;
}

async function onCpu(definition: ModelDefinition, failed: string, reason: string, onNote: OnNote): Promise<Network> {
  const network = await createWasmNetwork(definition).catch(async (error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    return new TfjsNetwork(await Program.create(definition), cpuBackend());
  });
  onNote(`The ${failed} backend is given up (${reason}). The work goes on with ${nameOf(network)}.`);
  return network;
}

function guarded(network: Network, backend: Backend, definition: ModelDefinition, onNote: OnNote): Network {
  if (!backend.isRemote) return network;
  return new FallbackNetwork(network, (failure) => onCpu(definition, backend.name, failure.message, onNote));
}

export async function createTfjsNetwork(
  definition: ModelDefinition,
  name: string | undefined,
  onNote: OnNote,
): Promise<Network> {
  const backend = await (name === undefined ? defaultBackend(onNote) : namedBackend(name));
  const program = await Program.create(definition);
  for (const note of program.notes()) onNote(note);
  const fault = backend.fault();
  if (fault === undefined) return guarded(new TfjsNetwork(program, backend), backend, definition, onNote);
  program.dispose();
  return onCpu(definition, backend.name, fault, onNote);
}

/** The fastest of `plain` and those GPUs that agree with it. The others are disposed of. */
export async function fastestNetwork(
  definition: ModelDefinition,
  plain: Network,
  gpus: readonly Accelerator[],
  onNote: OnNote,
): Promise<Network> {
  const trial = new Trial(flatWeights(definition), plain.inputSize);
  const expected = await trial.answers(plain);
  let best = { network: plain, ms: await trial.time(plain) };
  const findings = [`${nameOf(plain)} took ${best.ms.toFixed(1)} ms`];
  for (const gpu of gpus.filter(({ registers }) => registers !== plain.backend)) {
    let loser: Network | undefined;
    try {
      const backend = await openAccelerator(gpu);
      checkHealth(backend);
      const network = new TfjsNetwork(await Program.create(definition), backend);
      loser = network;
      const error = disagreement(await trial.answers(network), expected);
      if (!(error <= TOLERANCE)) throw new Error(`its results are off by ${error.toExponential(0)}`);
      const ms = await trial.time(network);
      findings.push(`${gpu.name} took ${ms.toFixed(1)} ms`);
      if (ms < best.ms) [loser, best] = [best.network, { network: guarded(network, backend, definition, onNote), ms }];
    } catch (error) {
      findings.push(`${gpu.name} was passed over (${messageOf(error)})`);
    } finally {
      loser?.dispose();
    }
  }
  onNote(`Using ${nameOf(best.network)}, the fastest that is right. On a trial batch ${findings.join('; ')}.`);
  return best.network;
}
