import { z } from 'zod';
import { evidenceSchema } from '../../shared/findings/evidence.js';
import { isRecord } from '../../shared/guards.js';
import type { PlainState } from '../../shared/plain-state.js';
import {
  anyNumber,
  clientMetricsSchema,
  findingsSchema,
  poolSchema,
  vectorSchema,
} from '../../shared/protocol/messages.js';
import type { ClientMetrics } from '../../shared/training/client-metrics.js';
import type { FederationState, RunMember } from '../federation/state.js';

export interface Checkpoint {
  readonly state: FederationState;
  /** What clients measured of the model of `round`, once the run had finished. */
  readonly reported?: { readonly round: number; readonly metrics: readonly (readonly [string, ClientMetrics])[] };
}

const threshold = z.union([anyNumber, z.array(anyNumber)]).optional();

export const memberSchema: z.ZodType<RunMember> = z.object({
  id: z.string(),
  weight: anyNumber,
  rounds: z.int(),
  rows: z.int(),
  labelWeights: z.array(anyNumber).optional(),
  labelReputations: z.array(anyNumber).optional(),
  suspectUpdates: z.enum(['reversed', 'oversized', 'harmful']).optional(),
  stats: z.record(z.string(), anyNumber),
  inspected: z
    .object({
      round: z.int(),
      distrusted: z.boolean(),
      findings: findingsSchema,
      evidence: evidenceSchema().optional(),
    })
    .optional(),
  standing: z.union([z.enum(['new', 'flagged']), z.int()]).optional(),
});

export const checkpointSchema: z.ZodType<Checkpoint> = z.object({
  state: z.object({
    round: z.int(),
    weights: vectorSchema,
    average: vectorSchema,
    recent: z.array(z.string()).optional(),
    strategy: z.custom<PlainState>(isRecord),
    firstLoss: anyNumber,
    pool: poolSchema,
    threshold,
    best: z
      .object({
        round: z.int(),
        weights: vectorSchema,
        threshold,
        loss: anyNumber,
        score: anyNumber.optional(),
        lead: z.enum(['none', 'slight', 'clear']),
      })
      .optional(),
  }),
  reported: z.object({ round: z.int(), metrics: z.array(z.tuple([z.string(), clientMetricsSchema])) }).optional(),
});
