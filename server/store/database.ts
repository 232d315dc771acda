import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type Sqlite from 'better-sqlite3';
import type { BetterSQLite3Database } from 'drizzle-orm/better-sqlite3';
import { codeOf, messageOf, SteelyardError } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import { printable } from '../../shared/text.js';
import { STORE_FILE } from '../run/folder.js';
import { MIGRATIONS } from './migrations.js';

const LOCK_FILE = 'run.lock';

export interface Database {
  readonly orm: BetterSQLite3Database;
  transaction<Result>(work: () => Result): Result;
  close(): void;
}

export function corruptStoreError(folder: string, cause: unknown): SteelyardError {
  const path = printable(join(folder, STORE_FILE));
  return new SteelyardError(`${path} is damaged or is not a run. Restore a backup, or choose another --out.`, {
    cause,
  });
}

/** Turns an SQLite error into a message for the operator. Other errors are returned unchanged. */
export function storeError(folder: string, error: unknown): unknown {
  const cause = error instanceof Error && codeOf(error) === undefined ? error.cause : error;
  const code = codeOf(cause);
  if (!code?.startsWith('SQLITE_')) return error;
  const path = printable(join(folder, STORE_FILE));
  if (code === 'SQLITE_NOTADB' || code.startsWith('SQLITE_CORRUPT')) return corruptStoreError(folder, cause);
  const why = /FULL|IOERR/.test(code) ? `the disk is full or failing (${code})` : printable(messageOf(cause));
  return new SteelyardError(
    `Cannot write ${path}: ${why}. Every completed round is safe: mend that, and run the same command again.`,
    { cause },
  );
}

async function importDriver(): Promise<typeof Sqlite> {
  const { default: Driver } = await import('better-sqlite3');
  // The compiled part loads only with the first database.
  new Driver(':memory:').close();
  return Driver;
}

async function loadDriver(): Promise<typeof Sqlite> {
  try {
    return await importDriver().catch(async (error: unknown) => {
      // In a clone, `npm start` leaves SQLite unbuilt. An installed package has no scripts folder.
      const script = new URL('../../../scripts/build-sqlite.js', import.meta.url);
      if (!existsSync(script)) throw error;
      await import(script.href);
      return importDriver();
    });
  } catch (error) {
    throw new SteelyardError(
      'The coordinator needs the optional package better-sqlite3, which is missing or was not built for this Node. ' +
        'Run "npm install better-sqlite3@12" (it may need a C++ compiler).',
      { cause: error },
    );
  }
}

/** A lock that the system frees when its process dies. It has its own file, so that backups can read the store. */
function lockFolder(Driver: typeof Sqlite, folder: string): Sqlite.Database {
  const lock = new Driver(join(folder, LOCK_FILE), { timeout: 500 });
  try {
    lock.pragma('journal_mode = MEMORY');
    return lock.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    lock.close();
    if (codeOf(error) !== 'SQLITE_BUSY') throw error;
    throw new SteelyardError(
      `Another coordinator is already running in ${printable(folder)}. Stop it, or choose another --out.`,
    );
  }
}

function migrate(sqlite: Sqlite.Database, folder: string): void {
  const format = sqlite.pragma('user_version', { simple: true }) as number;
  if (format > MIGRATIONS.length) {
    throw new SteelyardError(
      `${printable(folder)} was written by a newer Steelyard (store format ${format}; this release reads up to ` +
        `${MIGRATIONS.length}). Upgrade to go on with it.`,
    );
  }
  sqlite.pragma('journal_mode = WAL');
  sqlite.pragma('synchronous = FULL');
  if (format === MIGRATIONS.length) return;
  try {
    sqlite.transaction(() => {
      for (const step of MIGRATIONS.slice(format)) step(sqlite);
      sqlite.pragma(`user_version = ${MIGRATIONS.length}`);
    })();
  } catch (error) {
    // Any failure but SQLite's own is stored state that cannot be read.
    throw codeOf(error)?.startsWith('SQLITE_') ? error : corruptStoreError(folder, error);
  }
}

/** Locks a run folder, and opens its database in the current format. */
export async function openDatabase(folder: string): Promise<Database> {
  const Driver = await loadDriver();
  const { drizzle } = await import('drizzle-orm/better-sqlite3');
  await mkdir(folder, { recursive: true }).catch((error: unknown) => {
    throw fileError('write', folder, error);
  });
  let lock: Sqlite.Database | undefined;
  let sqlite: Sqlite.Database | undefined;
  const close = (): void => {
    sqlite?.close();
    lock?.close();
  };
  try {
    lock = lockFolder(Driver, folder);
    sqlite = new Driver(join(folder, STORE_FILE));
    migrate(sqlite, folder);
    const orm = drizzle(sqlite);
    // Not drizzle's transaction, whose failed rollback would hide a full disk.
    return { orm, transaction: (work) => orm.$client.transaction(work)(), close };
  } catch (error) {
    close();
    throw storeError(folder, error);
  }
}
