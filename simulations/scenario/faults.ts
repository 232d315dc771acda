import type { Choice } from '../../shared/components/registry.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { suggest } from '../../shared/suggest.js';
import type { Fault } from '../../shared/task/scenario/faults.js';
import { quoted } from '../../shared/text.js';

/** Decides who has which fault. A client has one at most. */
export function assignFaults(ids: readonly string[], faults: readonly Choice[], seed: number): Map<string, Fault> {
  const assigned = new Map<string, Fault>();
  const queue = new Random(seed, 'faults').shuffle([...ids]);
  for (const fault of faults as readonly Fault[]) {
    const { name, share, clients, from, until = from } = fault;
    if (until < from) throw new SteelyardError(`The fault ${name} has "until" before "from", so it would never act.`);
    const wanted = Math.round(share * ids.length);
    const victims = clients ?? queue.filter((id) => !assigned.has(id)).slice(0, wanted);
    for (const id of victims) {
      if (clients && !ids.includes(id)) {
        throw new SteelyardError(`The fault ${name} names the unknown client ${quoted(id)}. ${suggest(id, ids)}`);
      }
      if (assigned.has(id)) throw new SteelyardError(`The client ${quoted(id)} is given two faults. Keep one.`);
      assigned.set(id, fault);
    }
  }
  return assigned;
}

export function isActive(fault: Fault | undefined, round: number): fault is Fault {
  return fault !== undefined && round >= fault.from && round <= (fault.until ?? round);
}

export function isPermanent(fault: Fault | undefined): boolean {
  return fault?.from === 1 && fault.until === undefined;
}
