import { type Choice, optionsOf } from '../../shared/components/registry.js';
import type { Dataset } from '../../shared/data/dataset.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { suggest } from '../../shared/suggest.js';
import {
  type Fault,
  featureNoise,
  flippedLabels,
  noisyLabels,
  randomLabels,
  scoreForger,
} from '../../shared/task/scenario/faults.js';
import { quoted } from '../../shared/text.js';
import { allocateShared } from '../shared-memory.js';

/** Decides who has which fault. A client has one at most. */
export function assignFaults(ids: readonly string[], faults: readonly Choice[], seed: number): Map<string, Fault> {
  const assigned = new Map<string, Fault>();
  const shuffled = new Random(seed, 'faults').shuffle([...ids]);
  for (const fault of faults as readonly Fault[]) {
    const { name, share, clients, from, until = from } = fault;
    if (until < from) throw new SteelyardError(`The fault ${name} has "until" before "from", so it would never act.`);
    const count = Math.round(share * ids.length);
    const faulty = clients ?? shuffled.filter((id) => !assigned.has(id)).slice(0, count);
    for (const id of faulty) {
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

type Relabel = (label: number, classes: number, random: Random, fault: Fault) => number;

const flip: Relabel = (label, classes) => (label + 1) % classes;

const RELABELERS: Readonly<Record<string, Relabel>> = {
  [flippedLabels.name]: flip,
  [scoreForger.name]: flip,
  [randomLabels.name]: (_label, classes, random) => random.below(classes),
  [noisyLabels.name]: (label, classes, random, fault) =>
    random.uniform() < optionsOf(noisyLabels, fault).rate ? (label + 1 + random.below(classes - 1)) % classes : label,
};

function sharedMap(values: Float32Array, change: (value: number) => number): Float32Array {
  const changed = allocateShared(values.length);
  for (let i = 0; i < values.length; i++) changed[i] = change(values[i]);
  return changed;
}

/** The rows that a client trains on while its fault acts. Only what changes is copied. */
export function applyDataFault(data: Dataset, fault: Fault, classes: number | undefined, random: Random): Dataset {
  if (fault.name === featureNoise.name) {
    const { deviation } = optionsOf(featureNoise, fault);
    const noisy = (rows: Dataset): Dataset => ({
      ...rows,
      inputs: sharedMap(rows.inputs, (input) => input + deviation * random.normal()),
      ...(rows.graph && { graph: { ...rows.graph, nodes: noisy(rows.graph.nodes) } }),
    });
    return noisy(data);
  }
  const relabel = RELABELERS[fault.name];
  if (relabel === undefined) return data;
  if (classes === undefined) throw new SteelyardError(`The fault ${fault.name} needs an objective with classes.`);
  return {
    ...data,
    labels: sharedMap(data.labels, (label) => (Number.isNaN(label) ? label : relabel(label, classes, random, fault))),
  };
}
