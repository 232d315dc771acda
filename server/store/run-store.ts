import { createHash } from 'node:crypto';
import { and, eq, gt, lt, max, or, sql } from 'drizzle-orm';
import type { BetterSQLite3Database } from 'drizzle-orm/better-sqlite3';
import type { z } from 'zod';
import { decode, encode } from '../../shared/protocol/codec.js';
import { briefingSchema } from '../../shared/protocol/messages.js';
import type { Briefing } from '../../shared/round/work.js';
import type { Problem, RoundReport } from '../api-types.js';
import { type Checkpoint, checkpointSchema } from './checkpoint.js';
import { corruptStoreError, type Database, openDatabase, storeError } from './database.js';
import { clients, history, pieces, runs, tokens, weightSamples } from './schema.js';

const PIECE_BYTES = 4 * 2 ** 20;
/** Client weights are kept for at most this many evenly spaced rounds, and for the latest. */
const MAX_WEIGHT_SAMPLES = 256;

export type RunRow = typeof runs.$inferSelect;
export type ClientRow = typeof clients.$inferSelect;
export type WeightSample = typeof weightSamples.$inferSelect;
export type Role = (typeof tokens.$inferSelect)['role'];
type PieceName = (typeof pieces.$inferSelect)['name'];

export interface RoundCommit {
  readonly checkpoint: Checkpoint;
  readonly report: RoundReport;
  readonly sample: WeightSample;
  readonly problems: ReadonlyMap<string, Problem>;
}

function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

/** A run's persistent state, in SQLite. Each method is one transaction. */
export class RunStore {
  private readonly orm: BetterSQLite3Database;

  private constructor(
    private readonly database: Database,
    private readonly folder: string,
  ) {
    this.orm = database.orm;
  }

  static async open(folder: string): Promise<RunStore> {
    return new RunStore(await openDatabase(folder), folder);
  }

  close(): void {
    this.database.close();
  }

  run(): RunRow | undefined {
    return this.transaction(() => this.orm.select().from(runs).get());
  }

  createRun(run: RunRow, briefing: Briefing): void {
    this.transaction(() => {
      this.orm.insert(runs).values(run).run();
      this.replacePieces('briefing', encode(briefing));
    });
  }

  updateRun(changes: Partial<RunRow>): void {
    this.transaction(() => this.orm.update(runs).set(changes).run());
  }

  briefing(): Briefing {
    return this.parse(this.readPieces('briefing'), briefingSchema);
  }

  /** A file that was copied in the middle of a commit mixes two rounds, which SQLite itself may not notice. */
  checkpoint(): Checkpoint | undefined {
    const [bytes, digest] = [this.readPieces('checkpoint'), this.readPieces('checkpoint-digest')];
    if (digest.length > 0 && !digest.equals(digestOf(bytes))) throw corruptStoreError(this.folder);
    const checkpoint = this.parse(bytes, checkpointSchema.optional());
    const latest = this.transaction(() =>
      this.orm
        .select({ round: max(history.round) })
        .from(history)
        .get(),
    );
    if ((latest?.round ?? 0) !== (checkpoint?.state.round ?? 0)) throw corruptStoreError(this.folder);
    return checkpoint;
  }

  replaceCheckpoint(checkpoint: Checkpoint): void {
    this.transaction(() => this.writeCheckpoint(checkpoint));
  }

  /** The new checkpoint takes the old one's place, so the store does not grow with the model's history. */
  commitRound({ checkpoint, report, sample, problems }: RoundCommit): void {
    const { round } = report;
    const stride = 2 ** Math.max(0, Math.ceil(Math.log2(round / MAX_WEIGHT_SAMPLES)));
    this.transaction(() => {
      this.writeCheckpoint(checkpoint);
      this.orm.insert(history).values({ round, report }).run();
      this.orm
        .delete(weightSamples)
        .where(and(lt(weightSamples.round, round), sql`${weightSamples.round} % ${stride} != 0`))
        .run();
      this.orm.insert(weightSamples).values(sample).run();
      for (const [id, problem] of problems) this.orm.update(clients).set({ problem }).where(eq(clients.id, id)).run();
    });
  }

  /** At most `limit` evenly spaced rounds after `after`, ending with `last`. */
  history(after: number, last: number, limit: number): RoundReport[] {
    const stride = Math.max(1, Math.ceil((last - after) / limit));
    const onStride = sql`${history.round} % ${stride} = 0`;
    const wanted = and(gt(history.round, after), or(onStride, eq(history.round, last)));
    const rows = this.transaction(() => this.orm.select().from(history).where(wanted).orderBy(history.round).all());
    return rows.slice(-limit).map(({ report }) => report);
  }

  weightSamples(): WeightSample[] {
    return this.transaction(() => this.orm.select().from(weightSamples).orderBy(weightSamples.round).all());
  }

  clients(): ClientRow[] {
    return this.transaction(() => this.orm.select().from(clients).orderBy(clients.number).all());
  }

  addClient(client: ClientRow): void {
    this.transaction(() => this.orm.insert(clients).values(client).run());
  }

  revoke(id: string): void {
    this.transaction(() => this.orm.update(clients).set({ revoked: true }).where(eq(clients.id, id)).run());
  }

  /** Keeps the hash of a generated token, and returns all such hashes of its role. */
  addToken(role: Role, hash: string): string[] {
    return this.transaction(() => {
      this.orm.insert(tokens).values({ role, hash }).run();
      const rows = this.orm.select().from(tokens).where(eq(tokens.role, role)).all();
      return rows.map((row) => row.hash);
    });
  }

  deleteTokens(role: Role): void {
    this.transaction(() => this.orm.delete(tokens).where(eq(tokens.role, role)).run());
  }

  private writeCheckpoint(checkpoint: Checkpoint): void {
    const bytes = encode(checkpoint);
    this.replacePieces('checkpoint', bytes);
    this.replacePieces('checkpoint-digest', digestOf(bytes));
  }

  private replacePieces(name: PieceName, encoded: Uint8Array): void {
    const all = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length);
    this.orm.delete(pieces).where(eq(pieces.name, name)).run();
    for (let place = 0; place * PIECE_BYTES < all.length; place++) {
      const bytes = all.subarray(place * PIECE_BYTES, (place + 1) * PIECE_BYTES);
      this.orm.insert(pieces).values({ name, place, bytes }).run();
    }
  }

  private readPieces(name: PieceName): Buffer {
    const query = this.orm.select().from(pieces).where(eq(pieces.name, name)).orderBy(pieces.place);
    return Buffer.concat(this.transaction(() => query.all()).map(({ bytes }) => bytes));
  }

  private parse<Value>(bytes: Buffer, schema: z.ZodType<Value>): Value {
    try {
      return schema.parse(bytes.length === 0 ? undefined : decode(bytes));
    } catch (cause) {
      throw corruptStoreError(this.folder, cause);
    }
  }

  /** Runs `work` in one transaction, which waits for the disk only once. */
  transaction<Result>(work: () => Result): Result {
    try {
      return this.database.transaction(work);
    } catch (error) {
      throw storeError(this.folder, error);
    }
  }
}
