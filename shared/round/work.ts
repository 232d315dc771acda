import type { Choice } from '../components/registry.js';
import type { Encoding } from '../data/index.js';
import type { Bits } from '../math/quantize.js';
import type { ModelDefinition } from '../model/definition.js';
import type { Pool } from '../objectives/objective.js';

/** A task's differential privacy; docs/privacy.md. */
export interface Privacy {
  readonly unit: 'row' | 'client';
  readonly epsilon: number;
  readonly delta: number;
  readonly clipNorm: number;
}

/** What has been spent of a budget. */
export type PrivacySpent = Omit<Privacy, 'clipNorm'>;

/** The part of a task that clients need. It names no file of the coordinator's. */
export interface ClientTask {
  readonly objective: Choice;
  readonly optimizer: Choice;
  /** Present where the strategy has a client half. Its options stay on the coordinator. */
  readonly strategy?: { readonly name: string };
  readonly localSteps: number;
  readonly batchSize: number;
  readonly seed: number;
  readonly rounds: number;
  /** The first rounds, which train on cross-entropy. */
  readonly warmUpRounds?: number;
  /** Present where vectors may leave a client only masked. */
  readonly secureAggregation?: { readonly minClients: number };
  readonly privacy?: Privacy;
}

/** The configuration that a client gets once, before any work. */
export interface Briefing {
  readonly task: ClientTask;
  readonly encoding: Encoding;
  readonly model: ModelDefinition;
}

/** The named values that a strategy adds to a message. A vector in a reply has one number for each weight. */
export type Fields = Readonly<Record<string, 'vector' | 'number'>>;

/**
 * The parts of a reply that every client can compute: the gradient g_i at w; the Hessian-vector product
 * h_i = H_i lambda, on an independent batch; and the move m_i, which is w minus the weights after the local steps.
 */
export const STANDARD_PARTS = { gradient: 'vector', product: 'vector', move: 'vector' } as const satisfies Fields;
export type StandardPart = keyof typeof STANDARD_PARTS;

/** With more classes than this, a batch has too few rows of each to judge it. */
export const MAX_WEIGHTED_CLASSES = 256;

/** Sums over a client's rows, each with one number for each class. */
export interface LabelStatistics {
  /** Its rows. */
  readonly rows: readonly number[];
  /** Those of one batch, drawn without label weights. The other sums are over these. */
  readonly sampled: readonly number[];
  /** Cross-entropy at w. */
  readonly loss: readonly number[];
  /** lambda . (the row's gradient); present with a product. */
  readonly score?: readonly number[];
}

/** What one client is asked to do in one round. */
export interface Work {
  /** Counted from 1. */
  readonly round: number;
  /** The parts that the reply must have: standard ones, and those that the strategy declares in `returns`. */
  readonly parts: readonly string[];
  readonly weights: Float32Array;
  /** lambda; present when a product is asked for. */
  readonly dual?: Float32Array;
  /** Under compression: the bits to which the reply's vectors are quantized. */
  readonly bits?: Bits;
  /** The same for the gradient, the dual and the product alone, where they only score clients and never move the model. */
  readonly scoringBits?: Bits;
  /** For a pooled objective: what the clients contributed so far, merged. */
  readonly pool?: Pool;
  /** Asks for `rowEvidence`. It is an `Inspection`, which is checked where it is read. */
  readonly rowInspection?: unknown;
  /** For each class, how often its rows are drawn for the gradient and the move, relative to the others'. */
  readonly samplingByLabel?: readonly number[];
  /** Asks for `labelStatistics`, which a client may withhold. */
  readonly wantsLabelStatistics?: boolean;
  /** The values that the strategy declares in `sends`. */
  readonly [field: string]: unknown;
}

export interface Reply extends Partial<Readonly<Record<StandardPart, Float32Array>>> {
  /** How many rows the client holds. */
  readonly rows: number;
  /** The objective at w, on the gradient's batch. */
  readonly loss: number;
  /** Its contribution to a pooled objective. */
  readonly pool?: Pool;
  /** Its `Evidence`, if it was asked and does not withhold it. The round counts the reply whatever this holds. */
  readonly rowEvidence?: unknown;
  readonly labelStatistics?: LabelStatistics;
  /** The values that the strategy declares in `returns`. */
  readonly [field: string]: unknown;
}

/** A client that cannot work declines: zeros would count as an answer. */
export type Answer = { readonly reply: Reply } | { readonly declined: string };

export function isOfKind(value: unknown, kind: Fields[string]): boolean {
  return kind === 'vector' ? value instanceof Float32Array : typeof value === 'number';
}

/** The vectors of a message by name, whichever strategy made it. */
export function vectorsOf(message: Work | Reply): [string, Float32Array][] {
  return Object.entries(message).filter((entry): entry is [string, Float32Array] => entry[1] instanceof Float32Array);
}

export function mapVectors<Message extends Work | Reply>(
  message: Message,
  change: (vector: Float32Array, name: string) => Float32Array,
): Message {
  return {
    ...message,
    ...Object.fromEntries(vectorsOf(message).map(([name, vector]) => [name, change(vector, name)])),
  };
}
