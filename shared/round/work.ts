import type { Encoding } from '../data/index.js';
import type { ModelDefinition } from '../model/definition.js';
import type { Pool } from '../objectives/objective.js';
import type { Bits } from '../protocol/quantize.js';
import type { Task } from '../task/task.js';

/** The part of a task that clients need. It names no file of the coordinator's. */
export type ClientTask = Pick<Task, 'objective' | 'optimizer' | 'localSteps' | 'batchSize' | 'seed' | 'rounds'>;

/** What a client is told once, before any work. */
export interface Briefing {
  readonly task: ClientTask;
  readonly encoding: Encoding;
  readonly model: ModelDefinition;
}

/**
 * g_i at w; h_i = H_i lambda on an independent batch; m_i = w minus the weights after the local steps; and for SCAFFOLD
 * the change in the client's control variate.
 */
export const PARTS = ['gradient', 'product', 'move', 'drift'] as const;
export type Part = (typeof PARTS)[number];

/** What one client is asked to do in one round. */
export interface Work {
  /** Counted from 1. */
  readonly round: number;
  readonly parts: readonly Part[];
  readonly weights: Float32Array;
  /** lambda; present when a product is asked for. */
  readonly dual?: Float32Array;
  /** FedProx's mu. */
  readonly proximal?: number;
  /** SCAFFOLD's c; present when a drift is asked for. */
  readonly control?: Float32Array;
  /** Under compression: the bits to which the reply's vectors are rounded. */
  readonly bits?: Bits;
  /** For a pooled objective: what the clients contributed so far, merged. */
  readonly pool?: Pool;
}

export interface Reply extends Partial<Readonly<Record<Part, Float32Array>>> {
  /** How many rows the client holds. */
  readonly rows: number;
  /** The objective at w, on the gradient's batch. */
  readonly loss: number;
  /** Its contribution to a pooled objective. */
  readonly pool?: Pool;
}

/** A client that cannot work declines: zeros would count as an answer. */
export type Answer = { readonly reply: Reply } | { readonly declined: string };
