import type * as z from 'zod';
import type { Choice } from '../components/registry.js';
import { createObjective } from '../objectives/index.js';
import { type SecureAggregation, secureAggregationOf } from '../secure-aggregation/settings.js';
import { strategies } from '../strategies/index.js';
import { quoted } from '../text.js';
import type { Participation } from './participation.js';

interface MaskedPairing {
  readonly secureAggregation?: boolean | SecureAggregation;
  readonly strategy: Choice;
  readonly objective: Choice;
  readonly compression: string;
  readonly participation: Participation;
}

/** These judge each client by dot products that it reports. */
export const SCORING_STRATEGIES: readonly string[] = ['primal-dual', 'first-order', 'primal-dual-paper', 'fltrust'];
/** These sum each vector once a round, and need no more of a client than the numbers that it reports. */
const COVERED_STRATEGIES: readonly string[] = [
  ...SCORING_STRATEGIES,
  'fedavg',
  'fedprox',
  'agnostic',
  'validation-only',
];

const STRATEGY_OBJECTIONS: ReadonlyMap<string, string> = new Map([
  [
    'centered-clipping',
    'sums the same updates again with other weights, and the differences would reveal single updates',
  ],
  ['penalty', 'has each client report on a second model, which masked work does not carry'],
  [
    'scaffold',
    "needs each client's control variate and update together, and a client can drop out between two masked sums",
  ],
]);

function strategyObjection({ name }: Choice): string | undefined {
  if (COVERED_STRATEGIES.includes(name)) return undefined;
  const reason = strategies.get(name).needsEveryUpdate
    ? "reads each client's update"
    : (STRATEGY_OBJECTIONS.get(name) ?? 'is your own, so what it asks of each client is not known');
  return `the strategy ${quoted(name)}, which ${reason}. Use "primal-dual" or "fedavg"`;
}

function objectionTo(task: MaskedPairing, { minClients }: SecureAggregation): string | undefined {
  const { size = minClients } = task.participation;
  if (createObjective(task.objective).pooling) {
    return `a pooled objective, for which each client sends its scores unmasked. Use the scope "local"`;
  }
  if (task.compression !== 'none')
    return '"compression": a masked vector takes 32 bits a number. Remove one of the two';
  if (size < minClients) return `a "participation.size" of ${size}: a sum needs at least ${minClients} clients`;
  return strategyObjection(task.strategy);
}

/** Refuses what secure aggregation would not hide, and says why. */
export function checkSecureAggregation(task: MaskedPairing, context: z.RefinementCtx): void {
  const settings = secureAggregationOf(task);
  const objection = context.issues.length === 0 && settings && objectionTo(task, settings);
  if (objection)
    context.addIssue({ code: 'custom', path: ['secureAggregation'], message: `cannot go with ${objection}.` });
}

/** No round starts or counts with fewer clients than a sum needs. */
export function withMaskingQuorum<Task extends MaskedPairing>(task: Task): Task {
  const quorum = Math.max(task.participation.quorum, secureAggregationOf(task)?.minClients ?? 0);
  return { ...task, participation: { ...task.participation, quorum } };
}
