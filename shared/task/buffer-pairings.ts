import type * as z from 'zod';
import type { Choice } from '../components/registry.js';
import { createObjective } from '../objectives/index.js';
import type { Privacy } from '../round/work.js';
import { strategies } from '../strategies/index.js';
import { quoted } from '../text.js';
import type { Participation } from './participation.js';
import { SCORING_STRATEGIES } from './secure-aggregation-pairings.js';

interface BufferPairing {
  readonly participation: Participation;
  readonly strategy: Choice;
  readonly objective: Choice;
  readonly privacy?: Privacy;
  readonly secureAggregation?: unknown;
}

function participationObjection(
  { fraction, size, overSelection, quorum }: Participation,
  buffer: number,
): string | undefined {
  if (fraction !== undefined) return '"fraction": a fixed number of clients is at work. Use "size"';
  if (overSelection > 0) return '"overSelection": a late reply counts in a later round, so none is spare. Raise "size"';
  if (size !== undefined && size < buffer) return `a "size" of ${size}: too few clients are at work to fill it`;
  return quorum > buffer ? `a "quorum" of ${quorum}: a round ends with ${buffer} replies` : undefined;
}

function objectionTo(task: BufferPairing, buffer: number): string | undefined {
  const { name } = task.strategy;
  if (task.secureAggregation)
    return '"secureAggregation": clients mask their vectors for one cohort and one model. Remove one of the two';
  if (task.privacy?.unit === 'client')
    return 'privacy for each client: its accounting needs cohorts drawn by chance, not by speed. Use the unit "row"';
  if (!strategies.get(name).takesStaleReplies) {
    return strategies.builtIn.has(name)
      ? `the strategy ${quoted(name)}, which needs all of a round's replies to be for one model. Use "primal-dual" or "fedavg"`
      : `the strategy ${quoted(name)}, which does not declare "takesStaleReplies"`;
  }
  if (task.privacy && SCORING_STRATEGIES.includes(name)) {
    return `privacy under the strategy ${quoted(name)}: a private reply has no loss or gradient by which to tell a stale update from a harmful one. Use "fedavg"`;
  }
  if (createObjective(task.objective).pooling)
    return 'a pooled objective, whose pool would mix the scores of different models. Use the scope "local"';
  return participationObjection(task.participation, buffer);
}

/** Refuses what asynchronous rounds cannot honour, and says why. */
export function checkBuffer(task: BufferPairing, context: z.RefinementCtx): void {
  const { buffer } = task.participation;
  const objection = context.issues.length === 0 && buffer !== undefined && objectionTo(task, buffer);
  if (objection)
    context.addIssue({ code: 'custom', path: ['participation', 'buffer'], message: `cannot go with ${objection}.` });
}
