import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { SteelyardError } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import { compareText, printable, quoted } from '../../shared/text.js';

const TABLE_ENDING = /\.(csv|tsv|jsonl|ndjson)(\.gz)?$/i;
/** Hidden files, and the lock files that spreadsheets leave beside an open one. */
const NOT_DATA = /^(\.|~\$)/;

/** The path of each client's file by its id, which is the file's name without its ending. */
export async function clientFiles(folder: string): Promise<Map<string, string>> {
  const names = await readdir(folder).catch((error: unknown) => Promise.reject(fileError('read', folder, error)));
  const files = new Map<string, string>();
  for (const name of names.sort(compareText)) {
    if (!TABLE_ENDING.test(name) || NOT_DATA.test(name)) continue;
    const id = name.replace(TABLE_ENDING, '');
    if (files.has(id)) throw new SteelyardError(`${printable(folder)} has two files for the client ${quoted(id)}.`);
    files.set(id, join(folder, name));
  }
  if (files.size === 0)
    throw new SteelyardError(`${printable(folder)} has no .csv, .tsv or .jsonl file: each client needs one.`);
  return files;
}
