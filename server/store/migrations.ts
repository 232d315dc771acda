import type { Database } from 'better-sqlite3';
import * as z from 'zod';
import { decode, encode } from '../../shared/protocol/codec.js';

const PIECE_BYTES = 4 * 2 ** 20;

/** Step n takes a store from format n to n + 1. Released steps never change: add one. */
export const MIGRATIONS: readonly ((sqlite: Database) => void)[] = [createTables, renameStrategyState];

function createTables(sqlite: Database): void {
  sqlite.exec(`CREATE TABLE run (
     id TEXT PRIMARY KEY, task TEXT NOT NULL, chosen TEXT NOT NULL, digests TEXT NOT NULL, paused INTEGER NOT NULL
   );
   CREATE TABLE pieces (name TEXT NOT NULL, place INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (name, place));
   CREATE TABLE clients (
     number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, secret_hash TEXT NOT NULL, enrolled_at REAL NOT NULL,
     revoked INTEGER NOT NULL, problem TEXT
   );
   CREATE TABLE tokens (hash TEXT PRIMARY KEY, role TEXT NOT NULL);
   CREATE TABLE history (round INTEGER PRIMARY KEY, report TEXT NOT NULL);
   CREATE TABLE weight_samples (round INTEGER PRIMARY KEY, band TEXT NOT NULL, weights BLOB NOT NULL);`);
}

const anyRecord = z.record(z.string(), z.unknown());
const checkpointOfFormat1 = z.looseObject({
  state: z.looseObject({ members: z.array(z.looseObject({ marks: anyRecord })), strategy: anyRecord }),
});

function renameKeys(record: Record<string, unknown>, names: Record<string, string>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [names[key] ?? key, value]));
}

/** Format 2 has other names for what strategies keep about each member, and for the state of the default strategy. */
function renameStrategyState(sqlite: Database): void {
  const pieces = sqlite
    .prepare<[], Buffer>("SELECT bytes FROM pieces WHERE name = 'checkpoint' ORDER BY place")
    .pluck()
    .all();
  if (pieces.length === 0) return;
  const checkpoint = checkpointOfFormat1.parse(decode(Buffer.concat(pieces)));
  const members = checkpoint.state.members.map(({ marks, ...member }) => ({
    ...member,
    stats: renameKeys(marks, {
      credit: 'reputation',
      record: 'meanScore',
      scatter: 'meanSquaredHarm',
      agreement: 'cosine',
    }),
  }));
  const strategy = renameKeys(checkpoint.state.strategy, { usual: 'scales', leniency: 'toleranceRamp' });
  if (strategy.scales !== undefined) strategy.scales = renameKeys(anyRecord.parse(strategy.scales), { seen: 'rounds' });

  const bytes = encode({ ...checkpoint, state: { ...checkpoint.state, members, strategy } });
  sqlite.exec("DELETE FROM pieces WHERE name = 'checkpoint'");
  const insert = sqlite.prepare("INSERT INTO pieces VALUES ('checkpoint', ?, ?)");
  for (let place = 0; place * PIECE_BYTES < bytes.length; place++) {
    insert.run(place, bytes.subarray(place * PIECE_BYTES, (place + 1) * PIECE_BYTES));
  }
}
