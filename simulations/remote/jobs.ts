import * as z from 'zod';

/** The name holds the version of the jobs' format, so that a worker never takes a job that it cannot read. */
export const QUEUE = 'steelyard-jobs-v1';

const hash = z.string().regex(/^[0-9a-f]{64}$/);
const engine = z.object({ engine: z.enum(['wasm', 'tfjs', 'auto']).optional(), backend: z.string().optional() });

export const jobSchema = z.discriminatedUnion('kind', [
  /** One client's work in one round. Each hash names an encoded value. */
  z.object({ kind: z.literal('client'), engine, briefing: hash, client: hash, work: hash, state: hash.optional() }),
  /** A whole simulation. `files` gives each relative path its content; one of them is task.json. */
  z.object({ kind: z.literal('run'), engine, files: z.record(z.string(), hash) }),
]);

export type RemoteJob = z.output<typeof jobSchema>;

/** What a worker stores under the job's id: a value, the message of a user error, or the hash of content that Redis has lost. */
export const jobResultSchema = z.union([
  z.object({ fault: z.string() }),
  z.object({ missing: hash }),
  z.object({ value: z.unknown() }),
]);

export type JobResult = z.output<typeof jobResultSchema>;
