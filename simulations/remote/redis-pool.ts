import * as z from 'zod';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import { hashOf } from '../../server/redis/blobs.js';
import { encode } from '../../shared/protocol/codec.js';
import type { Work } from '../../shared/round/work.js';
import type { Job, JobPool } from '../pool/pool.js';
import type { Scenario } from '../scenario/scenario.js';
import type { Dispatcher } from './dispatcher.js';

const anyObject = z.record(z.string(), z.unknown());
/** The round checks the reply itself, as it does any other. */
const resultSchema = z.object({
  outcome: z.union([z.object({ declined: z.string() }), z.object({ reply: anyObject })]),
  state: anyObject,
});

interface Encoded {
  readonly hash: string;
  bytes(): Uint8Array;
}

function encodeAndHash(value: object): Encoded {
  const bytes = encode(value);
  return { hash: hashOf(bytes), bytes: () => bytes };
}

/** Each client has a work object of its own, but most hold the same vectors. Equal ones are encoded only once. */
function workEncoder(): (work: Work) => Encoded {
  const vectorIds = new Map<unknown, number>();
  const encodings = new Map<string, Encoded>();
  const byIdentity = (_key: string, value: unknown): unknown => {
    if (!ArrayBuffer.isView(value)) return value;
    if (!vectorIds.has(value)) vectorIds.set(value, vectorIds.size);
    return { vector: vectorIds.get(value) };
  };
  return (work) => {
    const key = JSON.stringify(work, byIdentity);
    const encoded = encodings.get(key) ?? encodeAndHash(work);
    encodings.set(key, encoded);
    return encoded;
  };
}

/** Sends each client's work to `steelyard worker` processes. */
export class RedisPool implements JobPool {
  /** The hashes of the briefing and the clients' rows, which stay in Redis for the whole run. */
  private readonly runHashes: Map<object, string> = new Map();

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly scenario: Scenario,
  ) {}

  async run(jobs: readonly Job[]): Promise<LocalResult[]> {
    const encodeWork = workEncoder();
    const inputs = jobs.map(({ work, state }) => ({ work: encodeWork(work), state: state && encodeAndHash(state) }));
    const results = await Promise.all(inputs.map(({ work, state }, i) => this.runOne(jobs[i].client, work, state)));
    const roundHashes = inputs.flatMap(({ work, state }) => (state ? [work.hash, state.hash] : [work.hash]));
    await this.dispatcher.forget([...new Set(roundHashes)]);
    return results;
  }

  close(): Promise<void> {
    return this.dispatcher.close();
  }

  /** Only the hash outlives the first upload, since the bytes would double the memory of the rows. */
  private encodeForRun(value: object): Encoded {
    const hash = this.runHashes.get(value);
    if (hash !== undefined) return { hash, bytes: () => encode(value) };
    const encoded = encodeAndHash(value);
    this.runHashes.set(value, encoded.hash);
    return encoded;
  }

  private async runOne(client: number, work: Encoded, state: Encoded | undefined): Promise<LocalResult> {
    const { briefing, network } = this.scenario.context;
    const contents = new Map<string, () => Uint8Array>();
    const attach = ({ hash, bytes }: Encoded): string => {
      contents.set(hash, bytes);
      return hash;
    };
    const hashes = {
      briefing: attach(this.encodeForRun(briefing)),
      client: attach(this.encodeForRun(this.scenario.clients[client])),
      work: attach(work),
      state: state && attach(state),
    };
    const answer = await this.dispatcher.send(
      { kind: 'client', engine: { engine: network.engine }, ...hashes },
      contents,
    );
    return resultSchema.parse(answer) as unknown as LocalResult;
  }
}
