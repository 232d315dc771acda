import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { suggest } from '../../shared/suggest.js';
import type { Choice } from '../../shared/task/registry.js';
import { flippedLabels } from '../../shared/task/simulation.js';
import { quoted } from '../../shared/text.js';

/** Decides who has which fault. A client has one at most. */
export function assignFaults(ids: readonly string[], faults: readonly Choice[], seed: number): Map<string, Choice> {
  const assigned = new Map<string, Choice>();
  const queue = new Random(seed, 'faults').shuffle([...ids]);
  for (const fault of faults) {
    const { share, clients } = fault as Choice & { share: number; clients?: string[] };
    const victims = clients ?? queue.filter((id) => !assigned.has(id)).slice(0, Math.round(share * ids.length));
    for (const id of victims) {
      if (clients && !ids.includes(id)) {
        throw new SteelyardError(`The fault ${fault.name} names the unknown client ${quoted(id)}. ${suggest(id, ids)}`);
      }
      assigned.set(id, fault);
    }
  }
  return assigned;
}

export function corruptLabels(labels: Float32Array, fault: Choice, classes: number | undefined, random: Random): void {
  if (classes === undefined) throw new SteelyardError(`The fault ${fault.name} needs an objective with classes.`);
  for (let row = 0; row < labels.length; row++) {
    labels[row] = fault.name === flippedLabels.name ? (labels[row] + 1) % classes : random.below(classes);
  }
}
