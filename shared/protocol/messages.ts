import * as z from 'zod';
import { encodingSchema } from '../data/encoding.js';
import { SteelyardError } from '../errors.js';
import { evidenceSchema } from '../findings/evidence.js';
import { type Fields, type LabelStatistics, MAX_WEIGHTED_CLASSES, type Reply, STANDARD_PARTS } from '../round/work.js';
import { printable } from '../text.js';
import { type DecodeOptions, decode } from './codec.js';
import { refusalSchema } from './handshake.js';

/** The one socket.io event. Its only argument is an encoded message. */
export const MESSAGE_EVENT = 'message';
export const MAX_REASON_LENGTH = 500;
/** Values in a client's message. A vector of any length is only a few. */
const MAX_CLIENT_ITEMS = 10_000;

export const vectorSchema = z.custom<Float32Array>((value) => value instanceof Float32Array, {
  error: 'Expected a float32 array',
});
const whole = z.number().int().min(0);
const choice = z.looseObject({ name: z.string() });
/** Non-finite values pass here, so that the round can refuse them by name. */
export const anyNumber = z.custom<number>((value) => typeof value === 'number', { error: 'Expected a number' });

export const briefingSchema = z.object({
  task: z.object({
    objective: choice,
    optimizer: choice,
    strategy: z.object({ name: z.string() }).optional(),
    localSteps: whole.min(1),
    batchSize: whole.min(1),
    seed: z.number().int(),
    rounds: whole,
    warmUpRounds: whole.optional(),
    secureAggregation: z.looseObject({ minClients: whole }).optional(),
    privacy: z
      .object({ unit: z.enum(['row', 'client']), epsilon: z.number(), delta: z.number(), clipNorm: z.number() })
      .optional(),
  }),
  encoding: encodingSchema,
  model: z.object({
    topology: z.record(z.string(), z.unknown()),
    weights: z.array(
      z.object({ name: z.string(), shape: z.array(whole), trainable: z.boolean(), values: vectorSchema }),
    ),
  }),
});

export const poolSchema = z.record(z.string(), vectorSchema).optional();
/** The logit above which a row is positive, where the objective leaves that to be fitted. */
const threshold = z.union([z.number(), z.array(z.number())]).optional();

const MAX_CLIENT_METRICS = 32;
export const clientMetricsSchema = z
  .record(z.string().max(64), z.number().nullable())
  .refine((metrics) => Object.keys(metrics).length <= MAX_CLIENT_METRICS, { error: 'Too many metrics' });

/** Loose, since it also holds what the strategy sends. The trainer checks those values against their declaration. */
const work = z.looseObject({
  round: whole,
  parts: z.array(z.string()),
  weights: vectorSchema,
  dual: vectorSchema.optional(),
  bits: z.literal([8, 16]).optional(),
  scoringBits: z.literal([8, 16]).optional(),
  samplingByLabel: z.array(z.number().min(0)).optional(),
  pool: poolSchema,
});

const names = z.array(z.string()).optional();
export const findingsSchema = z.array(
  z.object({ kind: z.string(), message: z.string(), labels: names, columns: names }),
);
/** Present where the client's findings differ from what this connection was last told, which at first is none. */
const about = z.object({ findings: findingsSchema, clearedIn: whole.optional() }).optional();

/** A place in one of the encoder's files. */
const filePosition = { sha256: z.string().max(64), offset: whole };

/** A stage of secure aggregation, or the answer with the same `serial`. The body is checked by code that loads on demand. */
const masking = z.object({ type: z.literal('masking'), round: whole, serial: whole, body: z.unknown() });

const fromCoordinator = z.discriminatedUnion('type', [
  /** First on every connection. `run` names the run, so that a device can tell whose state it holds. */
  z.object({
    type: z.literal('briefing'),
    protocol: whole,
    run: z.string().max(128),
    /** The model is left out for a client that connected with this digest. */
    briefing: briefingSchema.partial({ model: true }),
    modelDigest: z.string().max(128).optional(),
  }),
  /** `round` counts completed rounds; `awaiting` says what holds the run up, such as "2 of 4 clients". */
  z.object({
    type: z.literal('status'),
    phase: z.enum(['waiting', 'training', 'paused']),
    round: whole,
    rounds: whole,
    awaiting: z.string().optional(),
  }),
  /** The same round may come again, after a reconnection or a restart, and gets the same answer. */
  z.object({ type: z.literal('work'), work }),
  /** What became of a reply or a decline. */
  z.object({
    type: z.literal('receipt'),
    round: whole,
    verdict: z.enum(['counted', 'declined', 'refused', 'ignored']),
    reason: z.string().optional(),
  }),
  /** The client's own weight, on connecting and after each round to which it was invited. */
  z.object({ type: z.literal('weight'), round: whole, weight: z.number(), about }),
  /** The model as it would be exported now; answers `get-model`. */
  z.object({ type: z.literal('model'), round: whole, weights: vectorSchema, threshold }),
  /** Follows the briefing at once when the run is already over. The client then disconnects. */
  z.object({
    type: z.literal('finished'),
    round: whole,
    weight: z.number(),
    weights: vectorSchema,
    threshold,
    wantsMetrics: z.boolean().optional(),
    about,
  }),
  /** Answers `get-file` with the next part, which is empty where the run has no such file or offset. */
  z.object({
    type: z.literal('file'),
    ...filePosition,
    bytes: z.custom<Uint8Array>((value) => value instanceof Uint8Array),
  }),
  masking,
  z.object({ type: z.literal('dismissed'), refusal: refusalSchema }),
]);

/** What a client sends besides replies. */
export const smallClientMessages = [
  /** A client is drawn only while ready: after its data fitted the briefing, and not while it is paused. */
  // It repeats the briefing's strategy, which shows that it will run that strategy's client half.
  z.object({ type: z.literal('ready'), ready: z.boolean(), strategy: z.string().max(64).optional() }),
  z.object({ type: z.literal('decline'), round: whole, reason: z.string().max(MAX_REASON_LENGTH) }),
  z.object({ type: z.literal('get-model') }),
  z.object({ type: z.literal('get-file'), ...filePosition }),
  /** The final model on the client's rows. It is sent only after `wantsMetrics`, since release 0.1.0 would refuse it. */
  z.object({ type: z.literal('metrics'), metrics: clientMetricsSchema }),
  masking,
] as const;

export type CoordinatorMessage = z.output<typeof fromCoordinator>;
export type ClientMessage =
  z.output<(typeof smallClientMessages)[number]> | { type: 'reply'; round: number; reply: Reply };

function read<Message>(schema: z.ZodType<Message>, bytes: unknown, options?: DecodeOptions): Message {
  const result = schema.safeParse(decode(bytes, options));
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  throw new SteelyardError(printable(`The message is malformed at "${path.join('.')}": ${message}.`.slice(0, 300)));
}

export function readCoordinatorMessage(bytes: unknown): CoordinatorMessage {
  return read(fromCoordinator, bytes);
}

/** Statistics that are malformed count as withheld. */
export function labelStatisticsSchema(): z.ZodType<LabelStatistics | undefined> {
  const sums = z.array(z.number()).max(MAX_WEIGHTED_CLASSES);
  return z.object({ rows: sums, sampled: sums, loss: sums, score: sums.optional() }).optional().catch(undefined);
}

const clientSchemas: WeakMap<Fields, z.ZodType<ClientMessage>> = new WeakMap();

function clientSchema(replyFields: Fields): z.ZodType<ClientMessage> {
  const parts = Object.entries(replyFields).map(
    ([name, kind]) => [name, (kind === 'vector' ? vectorSchema : anyNumber).optional()] as const,
  );
  const reply = z.object({
    ...Object.fromEntries(parts),
    rows: anyNumber,
    loss: anyNumber,
    pool: poolSchema,
    // Evidence that is malformed is dropped, and costs the client no round.
    rowEvidence: evidenceSchema().optional().catch(undefined),
    labelStatistics: labelStatisticsSchema(),
  });
  return z.discriminatedUnion('type', [
    ...smallClientMessages,
    z.object({ type: z.literal('reply'), round: whole, reply }),
  ]);
}

export interface ClientMessageOptions extends DecodeOptions {
  /** The parts that a reply may have under the run's strategy. Any other field is dropped. */
  readonly replyFields?: Fields;
}

export function readClientMessage(
  bytes: unknown,
  { replyFields = STANDARD_PARTS, ...options }: ClientMessageOptions = {},
): ClientMessage {
  const schema = clientSchemas.get(replyFields) ?? clientSchema(replyFields);
  clientSchemas.set(replyFields, schema);
  return read(schema, bytes, { maxItems: MAX_CLIENT_ITEMS, ...options });
}
