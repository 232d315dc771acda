import { existsSync, renameSync, rmSync, statSync } from 'node:fs';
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
const WAL_FILE = `${STORE_FILE}-wal`;
const SHM_FILE = `${STORE_FILE}-shm`;
const PAGE_BYTES = 4096;
const ALL_PAGES = 2 ** 31 - 1;

export interface Database {
  readonly orm: BetterSQLite3Database;
  /** For tables with a row for each client, which the ORM reads too slowly. */
  readonly sqlite: Sqlite.Database;
  transaction<Result>(work: () => Result): Result;
  close(): void;
}

export function corruptStoreError(folder: string, cause?: unknown): SteelyardError {
  return new SteelyardError(
    `${printable(join(folder, STORE_FILE))} is damaged or is not a run. If it is a copy, copy it again together with ` +
      `its ${WAL_FILE}, or with "steelyard backup". Otherwise restore a backup, or choose another --out.`,
    { cause },
  );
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
    `Cannot write ${path}: ${why}. Every completed round is safe: fix the cause, and run the same command again.`,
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

/** Refuses a folder that has lost one of SQLite's files, before SQLite would discard the others. */
function checkFiles(folder: string): void {
  const [store, wal, shm] = [STORE_FILE, WAL_FILE, SHM_FILE].map((name) =>
    statSync(join(folder, name), { throwIfNoEntry: false }),
  );
  if (store === undefined) {
    if (!wal?.size) return;
    throw new SteelyardError(
      `${printable(folder)} has a ${WAL_FILE} but no ${STORE_FILE}. Put that file back, or choose another --out.`,
    );
  }
  // Only the write-ahead log can complete a page that is cut short.
  if (store.size < PAGE_BYTES || (!wal?.size && store.size % PAGE_BYTES !== 0)) throw corruptStoreError(folder);
  // SQLite removes the log after its index, so it never leaves the index alone.
  if (shm !== undefined && wal === undefined) {
    throw new SteelyardError(
      `${printable(join(folder, WAL_FILE))} is missing, and may hold the latest rounds. Put it back. ` +
        `If it is lost, delete ${SHM_FILE} to resume from the rounds that ${STORE_FILE} holds.`,
    );
  }
}

/** Returns the format of a store that is whole and that this release can read. */
function checkContents(sqlite: Sqlite.Database, folder: string): number {
  const format = sqlite.pragma('user_version', { simple: true }) as number;
  if (format > MIGRATIONS.length) {
    throw new SteelyardError(
      `${printable(folder)} was written by a newer Steelyard (store format ${format}; this release reads up to ` +
        `${MIGRATIONS.length}). Upgrade to resume it.`,
    );
  }
  // A store gets its name only once it has its tables, so one without them has lost them.
  if (format === 0 || sqlite.pragma('quick_check(1)', { simple: true }) !== 'ok') throw corruptStoreError(folder);
  return format;
}

function syncFully(sqlite: Sqlite.Database): void {
  sqlite.pragma('synchronous = FULL');
  // On macOS a plain fsync leaves the data in the drive's cache.
  sqlite.pragma('fullfsync = ON');
  sqlite.pragma('checkpoint_fullfsync = ON');
}

function migrate(sqlite: Sqlite.Database, format: number, folder: string): void {
  if (format === MIGRATIONS.length) return;
  try {
    sqlite.transaction(() => {
      for (const step of MIGRATIONS.slice(format)) step(sqlite);
      // The steps may have rewritten what the digests describe.
      sqlite.exec("DELETE FROM pieces WHERE name LIKE '%-digest'");
      sqlite.pragma(`user_version = ${MIGRATIONS.length}`);
    })();
  } catch (error) {
    // Any failure but SQLite's own is stored state that cannot be read.
    throw codeOf(error)?.startsWith('SQLITE_') ? error : corruptStoreError(folder, error);
  }
}

/** Writes a store under another name first, so that a crash leaves a whole one or none. */
async function writeStore(folder: string, write: (path: string) => unknown): Promise<void> {
  const draft = join(folder, `${STORE_FILE}.new`);
  const removeDraft = (): void => {
    for (const path of [draft, `${draft}-journal`]) rmSync(path, { force: true });
  };
  removeDraft();
  try {
    await write(draft);
    renameSync(draft, join(folder, STORE_FILE));
  } finally {
    removeDraft();
  }
}

function createStore(Driver: typeof Sqlite, folder: string): Promise<void> {
  return writeStore(folder, (path) => {
    const sqlite = new Driver(path);
    try {
      syncFully(sqlite);
      migrate(sqlite, 0, folder);
    } finally {
      sqlite.close();
    }
  });
}

async function makeFolder(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true }).catch((error: unknown) => {
    throw fileError('write', folder, error);
  });
}

/** Copies the store in `folder`, whose coordinator may be running, into a new run folder `out`. */
export async function backUpDatabase(folder: string, out: string): Promise<void> {
  const Driver = await loadDriver();
  if (!existsSync(join(folder, STORE_FILE))) {
    throw new SteelyardError(`${printable(folder)} has no ${STORE_FILE}. Name the --out folder of "steelyard serve".`);
  }
  if ([STORE_FILE, WAL_FILE, SHM_FILE].some((name) => existsSync(join(out, name)))) {
    throw new SteelyardError(`${printable(out)} already holds a run. Name a new folder for the backup.`);
  }
  checkFiles(folder);
  let source: Sqlite.Database | undefined;
  try {
    const sqlite = new Driver(join(folder, STORE_FILE), { fileMustExist: true });
    source = sqlite;
    syncFully(sqlite);
    checkContents(sqlite, folder);
    await makeFolder(out);
    // A backup in several steps would start again after each commit of the coordinator.
    await writeStore(out, (path) => sqlite.backup(path, { progress: () => ALL_PAGES })).catch((error: unknown) => {
      throw new SteelyardError(printable(`Cannot write the backup in ${out}: ${messageOf(error)}.`), { cause: error });
    });
  } catch (error) {
    throw storeError(folder, error);
  } finally {
    source?.close();
  }
}

/** Locks a run folder, and opens its database in the current format. */
export async function openDatabase(folder: string): Promise<Database> {
  const Driver = await loadDriver();
  const { drizzle } = await import('drizzle-orm/better-sqlite3');
  await makeFolder(folder);
  let lock: Sqlite.Database | undefined;
  let sqlite: Sqlite.Database | undefined;
  const close = (): void => {
    sqlite?.close();
    lock?.close();
  };
  try {
    lock = lockFolder(Driver, folder);
    checkFiles(folder);
    if (!existsSync(join(folder, STORE_FILE))) await createStore(Driver, folder);
    sqlite = new Driver(join(folder, STORE_FILE));
    const format = checkContents(sqlite, folder);
    syncFully(sqlite);
    sqlite.pragma('journal_mode = WAL');
    // Each commit goes on from the log into the main file, so that a copy of that file alone is not behind.
    sqlite.pragma('wal_autocheckpoint = 1');
    migrate(sqlite, format, folder);
    const orm = drizzle(sqlite);
    // Not drizzle's transaction, whose failed rollback would hide a full disk.
    return { orm, sqlite, transaction: (work) => orm.$client.transaction(work)(), close };
  } catch (error) {
    close();
    throw storeError(folder, error);
  }
}
