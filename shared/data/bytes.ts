import { concatBytes, fileError } from '../files.js';
import { checkLimit } from './limits.js';

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** A stream whose start can be looked at before it is read. `rest` begins with `first`. */
export interface Peeked<T> {
  readonly first: T | undefined;
  readonly rest: AsyncIterable<T>;
}

export const BLOCK_BYTES: number = 2 ** 18;

export async function peek<T>(items: AsyncGenerator<T>): Promise<Peeked<T>> {
  const start = await items.next();
  async function* rest(): AsyncGenerator<T> {
    try {
      if (!start.done) yield start.value;
      yield* items;
    } finally {
      await items.return(undefined);
    }
  }
  return { first: start.done ? undefined : start.value, rest: rest() };
}

export function startsWith(bytes: Uint8Array | undefined, magic: readonly number[]): boolean {
  return magic.every((byte, i) => bytes?.[i] === byte);
}

/** Cuts the source into blocks of one size, so that parsing never depends on how the source was chunked. */
async function* fixedSizeBlocks(open: () => Chunks, name: string): AsyncGenerator<Uint8Array> {
  let pending: Uint8Array[] = [];
  let total = 0;
  try {
    for await (const chunk of open()) {
      checkLimit(name, 'bytes', total + chunk.length);
      for (let start = 0; start < chunk.length; ) {
        const part = chunk.subarray(start, start + BLOCK_BYTES - (total % BLOCK_BYTES));
        pending.push(part);
        start += part.length;
        total += part.length;
        if (total % BLOCK_BYTES > 0) continue;
        yield concatBytes(pending);
        pending = [];
      }
    }
  } catch (error) {
    throw fileError('read', name, error);
  }
  if (pending.length > 0) yield concatBytes(pending);
}

/** Not every browser can iterate a ReadableStream by itself. */
export async function* streamChunks(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel().catch(() => undefined);
  }
}

/** Opens a file's bytes, and decompresses them if they are gzipped. */
export async function openBytes(open: () => Chunks, name: string): Promise<Peeked<Uint8Array>> {
  const bytes = await peek(fixedSizeBlocks(open, name));
  if (!startsWith(bytes.first, [0x1f, 0x8b])) return bytes;
  const { gunzip } = await import('./formats/gzip.js');
  return peek(fixedSizeBlocks(() => gunzip(bytes.rest, name), name));
}

/** All the bytes, for the formats that keep their table of contents at the end. */
export async function wholeFile({ rest }: Peeked<Uint8Array>): Promise<Uint8Array<ArrayBuffer>> {
  const blocks: Uint8Array[] = [];
  for await (const block of rest) blocks.push(block);
  return concatBytes(blocks);
}
