import * as z from 'zod';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import { hashOf } from '../../server/redis/blobs.js';
import { encode } from '../../shared/protocol/codec.js';
import type { Job, JobPool } from '../pool/pool.js';
import type { Scenario } from '../scenario/scenario.js';
import type { Dispatcher } from './dispatcher.js';

const anyObject = z.record(z.string(), z.unknown());
/** The round checks the reply itself, as it does any other. */
const resultSchema = z.object({
  outcome: z.union([z.object({ declined: z.string() }), z.object({ reply: anyObject })]),
  state: anyObject,
});

/** Hands each client's work to `steelyard worker` processes. */
export class RedisPool implements JobPool {
  /** The briefing and the clients keep their hashes for the whole run. */
  private readonly hashes: Map<object, string> = new Map();

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly scenario: Scenario,
  ) {}

  async run(jobs: readonly Job[]): Promise<LocalResult[]> {
    const passing = new Set<string>();
    const results = await Promise.all(jobs.map((job) => this.runOne(job, passing)));
    await this.dispatcher.forget([...passing]);
    return results;
  }

  close(): Promise<void> {
    return this.dispatcher.close();
  }

  private async runOne({ client, work, state }: Job, passing: Set<string>): Promise<LocalResult> {
    const { briefing, network } = this.scenario.context;
    const contents = new Map<string, () => Uint8Array>();
    const name = (value: object, lasting: boolean): string => {
      const hash = this.hashes.get(value) ?? hashOf(encode(value));
      if (lasting) this.hashes.set(value, hash);
      else passing.add(hash);
      contents.set(hash, () => encode(value));
      return hash;
    };
    const names = {
      briefing: name(briefing, true),
      client: name(this.scenario.clients[client], true),
      work: name(work, false),
      state: state && name(state, false),
    };
    const answer = await this.dispatcher.send(
      { kind: 'client', engine: { engine: network.engine }, ...names },
      contents,
    );
    return resultSchema.parse(answer) as unknown as LocalResult;
  }
}
