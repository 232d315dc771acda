import type { TaskInput } from '../../../shared/task/task.js';
import {
  type DataFault,
  flippedLabels,
  missingPositives,
  randomLabels,
  sensorGain,
  shiftedTarget,
  swappedColumns,
  swappedLabels,
} from './data-faults.js';
import {
  CELLS,
  CHURN,
  CONCRETE,
  type DataSet,
  FASHION_TABLE,
  HOMES,
  HOUSES,
  JOBS,
  LETTERS,
  LOANS,
  SALARIES,
  SATELLITE,
} from './data-sets.js';

export type ScenarioKind = 'Nobody bad' | 'Whole-site faults' | 'No site sound' | 'Another class mix';

export interface Scenario {
  readonly kind: ScenarioKind;
  readonly data: DataSet;
  readonly description: string;
  /** Sites by the data set's own column, in place of 20 with skewed labels. */
  readonly naturalSites?: boolean;
  /** Each site has rows of one of the two classes, and 6 of the 20 have the rarer one. */
  readonly oneClassSites?: boolean;
  readonly fault?: DataFault;
  /** A fault of the simulator's, which changes replies and no file. */
  readonly lie?: string;
  /** Of the sites that have the fault or lie. */
  readonly share?: number;
  /** The validation and test rows keep only this share of every second class. */
  readonly targetKeeps?: number;
  readonly validation?: { readonly rows?: number; readonly mislabelled?: number; readonly classes?: number };
  readonly task?: TaskInput;
}

export function titleOf({ data, description }: Scenario): string {
  return `${data.name}, ${description}`;
}

function sound(data: DataSet, description: string): Scenario {
  return { kind: 'Nobody bad', data, description, naturalSites: data.site !== undefined };
}

function faulty(data: DataSet, description: string, fault: DataFault | string, rest: Partial<Scenario> = {}): Scenario {
  const how = typeof fault === 'string' ? { lie: fault } : { fault };
  return { kind: 'Whole-site faults', data, description, share: 0.4, ...how, ...rest };
}

function noneSound(data: DataSet, count: number, pairs: number, rest: Partial<Scenario> = {}): Scenario {
  const description = `each swaps ${count} of ${pairs} pairs`;
  return { kind: 'No site sound', data, description, fault: swappedLabels(count, pairs), share: 1, ...rest };
}

function otherMix(data: DataSet): Scenario {
  return { kind: 'Another class mix', data, description: 'half the classes rare in the target', targetKeeps: 0.15 };
}

const HALF_A_ROUND = { task: { participation: { size: 10 } } };
const band = (k: number): string[] => Array.from({ length: 9 }, (_, pixel) => `x.${4 * pixel + k}`);

export const SCENARIOS: readonly Scenario[] = [
  sound(HOUSES, 'by neighbourhood'),
  sound(SALARIES, 'by country'),
  sound(JOBS, 'by protocol'),
  sound(CHURN, 'by state'),
  sound(LETTERS, 'nobody bad'),
  faulty(LETTERS, 'three pairs swapped', swappedLabels(3)),
  faulty(LETTERS, 'columns swapped', swappedColumns('x.ege', 'y.ege', 'x2bar', 'y2bar')),
  faulty(FASHION_TABLE, '70% of sites flipped', flippedLabels, { share: 0.7, ...HALF_A_ROUND }),
  faulty(FASHION_TABLE, 'negated updates', 'sign-flip', { share: 0.3, ...HALF_A_ROUND }),
  faulty(FASHION_TABLE, 'forged scores', 'score-forger', { share: 0.3, ...HALF_A_ROUND }),
  faulty(CELLS, 'random labels', randomLabels),
  faulty(CHURN, 'positives unreported', missingPositives('yes', 'no', 0.8)),
  faulty(CHURN, "a sensor's gain", sensorGain(1.6, 'total_day_minutes', 'total_day_charge')),
  faulty(HOUSES, 'shifted target', shiftedTarget(1)),
  noneSound(LETTERS, 3, 8),
  noneSound(FASHION_TABLE, 2, 5, HALF_A_ROUND),
  otherMix(LETTERS),
  otherMix(FASHION_TABLE),

  sound(HOMES, 'by city'),
  sound(LOANS, 'by state'),
  faulty(SATELLITE, 'two pairs swapped', swappedLabels(2)),
  faulty(SATELLITE, "a sensor's gain", sensorGain(1.3, ...band(2))),
  faulty(LOANS, 'positives unreported', missingPositives('bad', 'good', 0.8)),
  faulty(CONCRETE, 'shifted target', shiftedTarget(1)),
  faulty(CONCRETE, 'columns swapped', swappedColumns('cement', 'water')),
  noneSound(SATELLITE, 1, 3),
  otherMix(SATELLITE),
];

export function scenarioNamed(title: string): Scenario {
  const scenario = SCENARIOS.find((candidate) => titleOf(candidate) === title);
  if (scenario === undefined) throw new Error(`The scoreboard has no scenario "${title}".`);
  return scenario;
}
