import * as z from 'zod';

/** The protocol versions that this release speaks. The coordinator picks the highest that both sides know. */
export const PROTOCOL_VERSIONS: readonly number[] = [1, 2];
/** From this version on, a rounded vector may travel in 8 or 16 bits a number. */
export const QUANTIZED_FROM_PROTOCOL = 2;
/** The newest `version` of a graph topology that this release's clients run. */
export const GRAPH_VERSION = 1;
/** The newest `version` of an encoding that this release's clients read. */
export const ENCODING_VERSION = 4;
/** The version of row-level privacy that this release's clients enforce. */
export const PRIVACY_VERSION = 1;

/** The newest version of secure aggregation that this release speaks. */
export const MASKING_VERSION = 1;

/** The newest version of resumable transfers that this release speaks, and the socket.io event of their frames. */
export const TRANSFER_VERSION = 1;
export const TRANSFER_EVENT = 'transfer';

export const clientIdSchema: z.ZodString = z
  .string()
  .min(1)
  .max(128)
  .regex(/^[^\p{Cc}\p{Cs}\p{Bidi_Control}]+$/u, { error: 'must not hold control characters.' });

/** socket.io's `auth`. The client makes its own secret; the token is needed only until its id is enrolled. */
export const credentialsSchema = z.object({
  protocols: z.array(z.number().int()).max(64),
  id: clientIdSchema,
  secret: z.string().min(32).max(128),
  token: z.string().max(1024).optional(),
  /** The newest version of a graph topology that the client can run. Release 0.1.0 runs none. */
  graphVersion: z.number().int().optional(),
  /** The newest version of an encoding that the client can read. Those that do not say are taken to read 2. */
  encodingVersion: z.number().int().optional(),
  /** The newest version of secure aggregation that the client speaks. One that does not say would send its vectors unmasked. */
  maskingVersion: z.number().int().optional(),
  /** Absent from a client that would ignore a task's `privacy`, and train without noise. */
  privacyVersion: z.number().int().optional(),
  /** Absent from a client that takes every message whole. */
  transferVersion: z.number().int().optional(),
  /** From an earlier briefing whose model the client still has. */
  modelDigest: z.string().max(128).optional(),
});

export type Credentials = z.output<typeof credentialsSchema>;

/** Why the coordinator turns a client away: the `data` of a `connect_error`, or a `dismissed` message. */
export const refusalSchema = z.object({
  /** Such as `token`, `id-taken`, `revoked`, `protocol`, `replaced` or `busy`. Later releases may add more. */
  code: z.string().max(64),
  message: z.string().max(1000),
  /** Whether the same client may succeed later. */
  retry: z.boolean(),
});

export type Refusal = z.output<typeof refusalSchema>;
