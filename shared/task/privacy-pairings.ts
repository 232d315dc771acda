import type * as z from 'zod';
import type { Choice } from '../components/registry.js';
import { isRecord } from '../guards.js';
import { createObjective } from '../objectives/index.js';
import { rowPrivacyObjection } from '../privacy/coverage.js';
import type { Privacy } from '../round/work.js';
import { strategies } from '../strategies/index.js';
import { quoted } from '../text.js';
import type { Participation } from './participation.js';

interface PrivacyPairing {
  readonly privacy?: Privacy;
  readonly strategy: Choice;
  readonly objective: Choice;
  readonly optimizer: Choice;
  readonly participation: Participation;
  readonly secureAggregation?: unknown;
}

/** What built-in strategies without a client half need beside moves. A device declines any other that asks for more. */
const NEEDS_MORE_THAN_MOVES: Readonly<Record<string, string>> = {
  agnostic: "each client's loss",
  'primal-dual-paper': 'exact gradients and Hessian-vector products',
};
/** Their aggregation is a plain mean, which the noisy one can replace. */
const AVERAGING: readonly string[] = ['fedavg', 'fedprox'];
/** The keys of `participation` that leave each client's draw independent of the others'. */
const INDEPENDENT_DRAWS: readonly string[] = ['fraction', 'deadlineSeconds', 'graceSeconds'];

function rowObjection({ objective, optimizer, strategy: { name } }: PrivacyPairing): string | undefined {
  if (Object.hasOwn(NEEDS_MORE_THAN_MOVES, name)) {
    return `does not cover the strategy ${quoted(name)}, which needs ${NEEDS_MORE_THAN_MOVES[name]}. Use "primal-dual" or "fedavg".`;
  }
  return rowPrivacyObjection({ objective, optimizer, strategy: strategies.get(name).client && { name } });
}

function clientObjection({
  strategy,
  objective,
  participation,
  secureAggregation,
}: PrivacyPairing): string | undefined {
  if (!AVERAGING.includes(strategy.name)) {
    return (
      `does not cover the strategy ${quoted(strategy.name)}: where weights depend on the replies, one client can ` +
      'change those of all, and so move the model by more than its clipped share. Use "fedavg" or "fedprox", or the unit "row".'
    );
  }
  if (secureAggregation) {
    return 'cannot go with "secureAggregation", since the coordinator must see each update to clip it. Use the unit "row".';
  }
  if (isRecord(strategy.weighting)) return 'counts every client equally. Remove "strategy.weighting".';
  if (createObjective(objective).pooling) {
    return `does not cover the pool of the objective ${quoted(objective.name)}, which reaches other clients without noise. Use the scope "local".`;
  }
  const isSet = ([key, value]: [string, unknown]): boolean => Boolean(value) && !(key === 'quorum' && value === 1);
  const [key] =
    Object.entries(participation).find((entry) => isSet(entry) && !INDEPENDENT_DRAWS.includes(entry[0])) ?? [];
  return (
    key &&
    `does not cover "participation.${key}", which makes one client's part depend on the others'. Use "participation.fraction".`
  );
}

/** Refuses what the task's guarantee would not cover. */
export function checkPrivacy(task: PrivacyPairing, context: z.RefinementCtx): void {
  if (context.issues.length > 0 || task.privacy === undefined) return;
  const { unit } = task.privacy;
  const objection = unit === 'row' ? rowObjection(task) : clientObjection(task);
  if (objection) context.addIssue({ code: 'custom', path: ['privacy'], message: `for each ${unit} ${objection}` });
}

/** Client-level privacy rules out learned weights, so its default strategy is `fedavg`. */
export function withPrivateStrategy(input: unknown): unknown {
  return isRecord(input) && Object(input.privacy).unit === 'client'
    ? { ...input, strategy: input.strategy ?? { name: 'fedavg', weighting: 'equal' } }
    : input;
}
