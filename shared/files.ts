import { codeOf, messageOf, SteelyardError } from './errors.js';
import { printable } from './text.js';

/** Opens a file's bytes. The core has no file system of its own: in Node pass `createReadStream`. */
export type OpenFile = (path: string) => AsyncIterable<Uint8Array>;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'part of the path is a file, not a folder',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission is denied',
  EROFS: 'the disk is read-only',
  ENOSPC: 'the disk is full',
};

export function fileError(verb: 'read' | 'write', path: string, error: unknown): SteelyardError {
  if (error instanceof SteelyardError) return error;
  const cause = CAUSES[codeOf(error) ?? ''] ?? printable(messageOf(error));
  return new SteelyardError(`Cannot ${verb} ${printable(path)}: ${cause}.`, { cause: error });
}

/** A whole file, refused as soon as it passes `maxBytes`. */
export async function readBytes(open: OpenFile, path: string, maxBytes: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  try {
    for await (const chunk of open(path)) {
      length += chunk.length;
      if (length > maxBytes) throw new Error(`it is larger than the limit of ${maxBytes / 2 ** 20} MiB`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw fileError('read', path, error);
  }
  return concatBytes(chunks);
}

export function concatBytes(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(chunks.reduce((total, chunk) => total + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}

/** Tells a URL from a path. A scheme has two letters or more, unlike a Windows drive. */
export function hasUrlScheme(text: string): boolean {
  return /^[a-z][a-z\d+.-]+:/i.test(text);
}
