/** Step n takes a store from format n to n + 1. Released steps never change: add one. */
export const MIGRATIONS: readonly string[] = [
  `CREATE TABLE run (
     id TEXT PRIMARY KEY, task TEXT NOT NULL, chosen TEXT NOT NULL, digests TEXT NOT NULL, paused INTEGER NOT NULL
   );
   CREATE TABLE pieces (name TEXT NOT NULL, place INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (name, place));
   CREATE TABLE clients (
     number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, secret_hash TEXT NOT NULL, enrolled_at REAL NOT NULL,
     revoked INTEGER NOT NULL, problem TEXT
   );
   CREATE TABLE tokens (hash TEXT PRIMARY KEY, role TEXT NOT NULL);
   CREATE TABLE history (round INTEGER PRIMARY KEY, report TEXT NOT NULL);
   CREATE TABLE weight_samples (round INTEGER PRIMARY KEY, band TEXT NOT NULL, weights BLOB NOT NULL);`,
];
