import type { Choice } from '../components/registry.js';
import type { Network, NetworkBatch } from '../engines/network.js';
import { SteelyardError } from '../errors.js';
import { flatWeights, type ModelDefinition } from '../model/definition.js';
import type { Batch, Objective, Pass, Point } from '../objectives/objective.js';
import { Term } from '../objectives/parts/term.js';
import { createObjective } from '../objectives/registry.js';

/** The network's inputs for a batch: its rows, then any that the objective adds. */
export function networkBatch(objective: Objective | undefined, batch: Batch): NetworkBatch {
  const extra = objective?.extraInputs?.(batch);
  if (extra === undefined) return batch;
  const inputs = new Float32Array(batch.inputs.length + extra.length);
  inputs.set(batch.inputs);
  inputs.set(extra, batch.inputs.length);
  return { inputs, seed: batch.seed };
}

/** The starting model's weights, if any of these objectives compares with it. */
export function referenceFor(model: ModelDefinition, ...choices: (Choice | undefined)[]): Float32Array | undefined {
  return choices.some((choice) => choice && createObjective(choice).needs?.reference) ? flatWeights(model) : undefined;
}

/** The reference model's outputs, where the objective wants them. */
export async function referenceOutputs(
  network: Network,
  objective: Objective | undefined,
  batch: Batch,
): Promise<Term | undefined> {
  if (!objective?.needs?.reference || batch.reference === undefined) return undefined;
  return Term.of(await network.outputs(batch.reference, networkBatch(objective, batch)));
}

export async function passOver(network: Network, objective: Objective | undefined, batch: Batch): Promise<Pass> {
  return objective?.pass?.(network, batch) ?? { batch, network: () => network };
}

/** A batch with its outputs at w, as constants. */
export async function pointAt(
  network: Network,
  objective: Objective | undefined,
  batch: Batch,
  w: Float32Array,
): Promise<Point> {
  const pass = await passOver(network, objective, batch);
  const running = pass.network();
  return {
    z: Term.of(await running.outputs(w, networkBatch(objective, batch))),
    rows: batch.inputs.length / network.inputSize,
    width: running.outputSize,
    batch: pass.batch,
    reference: await referenceOutputs(network, objective, batch),
  };
}

export function checkedRisk(risk: Term): Term {
  if (risk instanceof Term && risk.length === 1) return risk;
  throw new SteelyardError("An objective's `risk` must return a Term of one number. End it with .mean() or .sum().");
}
