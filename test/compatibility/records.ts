import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { decode } from '../../shared/protocol/codec.js';
import { ROOT } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

export const RELEASES = join(ROOT, 'test/released');

/** Those whose records have this file or folder. An early release lacks the later formats. */
export const releasesWith = (name: string) =>
  readdirSync(RELEASES).filter((release) => existsSync(join(RELEASES, release, name)));

// biome-ignore lint/suspicious/noExplicitAny: tests look into records of every format
export function readRecord(path: string): any {
  const bytes = readFileSync(path);
  if (path.endsWith('.json')) return JSON.parse(bytes.toString());
  return decode(path.endsWith('.gz') ? gunzipSync(bytes) : bytes);
}

/** A copy of a release's records, which a test may change. */
export function copyOf(release: string) {
  const folder = scratchFolder();
  cpSync(join(RELEASES, release), folder, { recursive: true });
  const at = (name: string) => join(folder, name);
  return {
    folder,
    at,
    read: (name: string) => readRecord(at(name)),
    /** A recorded task of the table, on this copy's files. */
    locate: (task) => ({ ...task, validation: at(task.validation), model: at(task.model) }),
  };
}

export const floatsOf = (bytes: Uint8Array) => new Float32Array(Uint8Array.from(bytes).buffer);
