import type { Peeked } from './bytes.js';
import { detectUtf16 } from './decode.js';
import { checkLimit } from './limits.js';

/** Titles, the header and the like, which are lines but no rows. */
const OTHER_LINES = 200;
/** After this many characters without the end of a row, the parser is left to say what is wrong. */
const LONGEST_ROW = 2 ** 24;

/** Counts the lines that hold more than separators, taking a quoted line break as part of its cell. */
class LineCounter {
  lines = 0;
  /** The characters since the last line ended. */
  open = 0;
  private quoted = false;
  private filled = false;

  add(units: Uint8Array | Uint16Array): void {
    let { lines, quoted, filled } = this;
    let lineEnd = -this.open;
    for (let i = 0; i < units.length; i++) {
      const unit = units[i];
      if (unit > 34) filled ||= unit !== 44 && unit !== 59 && unit !== 124;
      else if (unit === 34) quoted = !quoted;
      else if ((unit === 10 || unit === 13) && !quoted) {
        if (filled) lines++;
        filled = false;
        lineEnd = i;
      }
    }
    Object.assign(this, { lines, quoted, filled, open: units.length - lineEnd });
  }

  get total(): number {
    return this.lines + Number(this.filled);
  }
}

function unitsOf(block: Uint8Array, utf16: string | undefined): Uint8Array | Uint16Array {
  if (utf16 === undefined) return block;
  const units = new Uint16Array(block.buffer, block.byteOffset, block.length >> 1);
  return utf16 === 'utf-16le' ? units : units.map((unit) => (unit >> 8) | (unit << 8));
}

/**
 * Reads a text file ahead and counts its lines, which is many times faster than parsing them. A file over a limit is
 * thus refused at once. The blocks are kept, since a pipe cannot be opened twice, and each is let go as it is parsed.
 */
export async function countLinesAhead(
  bytes: Peeked<Uint8Array>,
  name: string,
): Promise<{ bytes: Peeked<Uint8Array>; lines: number }> {
  const utf16 = detectUtf16(bytes.first?.subarray(0, 1024) ?? new Uint8Array());
  const source = bytes.rest[Symbol.asyncIterator]();
  const blocks: Uint8Array[] = [];
  const counter = new LineCounter();
  async function* rest(): AsyncGenerator<Uint8Array> {
    try {
      for (let block = blocks.shift(); block; block = blocks.shift()) yield block;
      yield* bytes.rest;
    } finally {
      await source.return?.();
    }
  }
  try {
    while (counter.open <= LONGEST_ROW) {
      const next = await source.next();
      if (next.done) break;
      blocks.push(next.value);
      counter.add(unitsOf(next.value, utf16));
      checkLimit(name, 'rows', counter.lines - OTHER_LINES);
    }
  } catch (error) {
    await source.return?.();
    throw error;
  }
  return { bytes: { first: bytes.first, rest: rest() }, lines: counter.total };
}
