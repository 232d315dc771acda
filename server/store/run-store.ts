import { createHash } from 'node:crypto';
import type { Statement } from 'better-sqlite3';
import { and, eq, gt, max, or, sql } from 'drizzle-orm';
import type { BetterSQLite3Database } from 'drizzle-orm/better-sqlite3';
import type { z } from 'zod';
import { codeOf } from '../../shared/errors.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { briefingSchema } from '../../shared/protocol/messages.js';
import type { Briefing } from '../../shared/round/work.js';
import type { RoundReport } from '../api-types.js';
import { encodeInSegments } from '../segments.js';
import { type Checkpoint, checkpointSchema, memberSchema } from './checkpoint.js';
import { ClientLog } from './client-log.js';
import type { ClientProgress, ClientRecord } from './client-segment.js';
import { corruptStoreError, type Database, openDatabase, storeError } from './database.js';
import { clients, history, pieces, runs, tokens } from './schema.js';
import { addWeightSample, readWeightSeries, type WeightSample, type WeightSeries } from './weight-samples.js';

const PIECE_BYTES = 4 * 2 ** 20;

export type RunRow = typeof runs.$inferSelect;
export type Role = (typeof tokens.$inferSelect)['role'];
type PieceName = (typeof pieces.$inferSelect)['name'];

export interface ClientRow extends ClientProgress {
  revoked: boolean;
}

/** What is seldom needed, and so is not kept in memory. */
export type EnrolmentRow = Pick<typeof clients.$inferSelect, 'secretHash' | 'enrolledAt'>;

/** Always the same collections. The store adds each client that enrols, and their owner applies each commit's changes. */
export interface EnrolledClients {
  readonly byNumber: readonly ClientRow[];
  /** Those that were read from the file are in about the order of their ids, which makes sorting them quick. */
  readonly byId: ReadonlyMap<string, ClientRow>;
}

interface LoadedClients extends EnrolledClients {
  readonly byNumber: ClientRow[];
  readonly byId: Map<string, ClientRow>;
  readonly log: ClientLog;
  readonly insert: Statement<[number: number, id: string, secretHash: string, enrolledAt: number]>;
  readonly select: Statement<[number: number], EnrolmentRow>;
}

export interface RoundCommit {
  readonly checkpoint: Checkpoint;
  readonly report: RoundReport;
  readonly sample: WeightSample;
  readonly changed: readonly ClientRecord[];
}

function clientRow(number: number, id: string): ClientRow {
  const none = undefined;
  return { number, id, revoked: false, member: none, joinedIn: none, away: false, problem: null, hasFindings: false };
}

function readClients(sqlite: Database['sqlite']): LoadedClients {
  // One column at a time is several times quicker than whole rows.
  const column = <Value>(query: string): Value[] => sqlite.prepare<[], Value>(query).pluck().all();
  const ids = column<string>('SELECT id FROM clients ORDER BY id');
  const numbers = column<number>('SELECT number FROM clients ORDER BY id');
  if (column('SELECT ifnull(max(number) + 1, 0) FROM clients')[0] !== ids.length)
    throw new Error('A client is missing.');
  const byNumber = new Array<ClientRow>(ids.length);
  const byId = new Map<string, ClientRow>();
  for (const [i, number] of numbers.entries()) {
    if (number < 0 || number >= ids.length || byNumber[number]) throw new Error(`Client ${number} is out of place.`);
    byNumber[number] = clientRow(number, ids[i]);
    byId.set(ids[i], byNumber[number]);
  }
  for (const number of column<number>('SELECT number FROM clients WHERE revoked')) byNumber[number].revoked = true;
  return {
    byNumber,
    byId,
    log: new ClientLog(sqlite, byNumber),
    insert: sqlite.prepare('INSERT INTO clients VALUES (?, ?, ?, ?, 0)'),
    select: sqlite.prepare('SELECT secret_hash AS secretHash, enrolled_at AS enrolledAt FROM clients WHERE number = ?'),
  };
}

function digestOf(...segments: Uint8Array[]): Buffer {
  return segments.reduce((hash, bytes) => hash.update(bytes), createHash('sha256')).digest();
}

/** A run's persistent state, in SQLite. Each method is one transaction. */
export class RunStore {
  private readonly orm: BetterSQLite3Database;
  private enrolled: LoadedClients | undefined;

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
    if (this.latestRound() !== (checkpoint?.state.round ?? 0)) throw corruptStoreError(this.folder);
    return checkpoint;
  }

  replaceCheckpoint(checkpoint: Checkpoint): void {
    this.transaction(() => this.writeCheckpoint(checkpoint));
  }

  /**
   * The new checkpoint takes the old one's place, so the store does not grow with the model's history.
   * Returns the changed records as they are stored.
   */
  commitRound({ checkpoint, report, sample, changed }: RoundCommit): ClientProgress[] {
    const { round } = report;
    const { log } = this.loadClients();
    return this.transaction(() => {
      this.writeCheckpoint(checkpoint);
      const stored = log.append(changed);
      this.replacePieces('log-digest', Buffer.from(`${round} ${log.digest}`));
      this.orm.insert(history).values({ round, report }).run();
      addWeightSample(this.orm, sample);
      return stored;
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

  weightSeries(of: readonly ClientProgress[]): WeightSeries {
    return this.transaction(() => readWeightSeries(this.orm, of));
  }

  clients(): EnrolledClients {
    return this.loadClients();
  }

  addClient(id: string, secretHash: string, enrolledAt: number): ClientRow {
    const { byNumber, byId, insert } = this.loadClients();
    const client = clientRow(byNumber.length, id);
    this.withStoreErrors(() => insert.run(client.number, id, secretHash, enrolledAt));
    byNumber.push(client);
    byId.set(id, client);
    return client;
  }

  enrolmentOf({ number }: ClientRow): EnrolmentRow {
    return this.withStoreErrors(() => this.loadClients().select.get(number) as EnrolmentRow);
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

  private latestRound(): number {
    const query = this.orm.select({ round: max(history.round) }).from(history);
    return this.transaction(() => query.get())?.round ?? 0;
  }

  private loadClients(): LoadedClients {
    if (this.enrolled) return this.enrolled;
    const [round, digest] = [this.latestRound(), this.readPieces('log-digest').toString()];
    try {
      const loaded = readClients(this.database.sqlite);
      // A store that has just been migrated has no digest yet.
      if (digest === '') {
        for (const { member } of loaded.byNumber) if (member) memberSchema.parse(member.unpack());
      } else if (digest !== `${round} ${loaded.log.digest}`) throw new Error('The client log is of another commit.');
      this.enrolled = loaded;
      return loaded;
    } catch (cause) {
      throw codeOf(cause)?.startsWith('SQLITE_')
        ? storeError(this.folder, cause)
        : corruptStoreError(this.folder, cause);
    }
  }

  private writeCheckpoint(checkpoint: Checkpoint): void {
    const segments = encodeInSegments(checkpoint);
    this.replacePieces('checkpoint', ...segments);
    this.replacePieces('checkpoint-digest', digestOf(...segments));
  }

  private replacePieces(name: PieceName, ...segments: Uint8Array[]): void {
    this.orm.delete(pieces).where(eq(pieces.name, name)).run();
    let place = 0;
    for (const { buffer, byteOffset, length } of segments) {
      for (let start = 0; start < length; start += PIECE_BYTES) {
        const bytes = Buffer.from(buffer, byteOffset + start, Math.min(PIECE_BYTES, length - start));
        this.orm.insert(pieces).values({ name, place: place++, bytes }).run();
      }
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
    return this.withStoreErrors(() => this.database.transaction(work));
  }

  private withStoreErrors<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw storeError(this.folder, error);
    }
  }
}
