import { z } from 'zod';
import { isRecord } from '../../shared/guards.js';
import type { PlainState } from '../../shared/plain-state.js';
import { anyNumber, poolSchema, vectorSchema } from '../../shared/protocol/messages.js';
import type { FederationState } from '../federation/state.js';

export interface Checkpoint {
  readonly state: FederationState;
  /** The members that had left, and that a restart therefore does not wait for. */
  readonly away: readonly string[];
}

const member = z.object({
  id: z.string(),
  weight: anyNumber,
  rounds: z.int(),
  rows: z.int(),
  stats: z.record(z.string(), anyNumber),
});

export const checkpointSchema: z.ZodType<Checkpoint> = z.object({
  state: z.object({
    round: z.int(),
    weights: vectorSchema,
    average: vectorSchema,
    members: z.array(member),
    strategy: z.custom<PlainState>(isRecord),
    firstLoss: anyNumber,
    pool: poolSchema,
    threshold: anyNumber.optional(),
  }),
  away: z.array(z.string()),
});
