import { SteelyardError } from '../errors.js';
import { concatBytes } from '../files.js';
import { type Peeked, startsWith } from './bytes.js';
import { decodeLegacy, decodeUtf8 } from './code-page.js';
import { checkLimit } from './limits.js';

/** What was found out while a file was decoded. */
export interface DecodeStatus {
  /** Some bytes were not Unicode, and were read as windows-1252. */
  legacy: boolean;
}

export function detectUtf16(head: Uint8Array): string | undefined {
  if (startsWith(head, [0xff, 0xfe])) return 'utf-16le';
  if (startsWith(head, [0xfe, 0xff])) return 'utf-16be';
  // Without a byte order mark, UTF-16 shows as a zero in every other byte.
  const zeros = [0, 0];
  for (let i = 0; i < head.length; i++) if (head[i] === 0) zeros[i % 2]++;
  if (Math.max(...zeros) < head.length / 4 || Math.min(...zeros) > head.length / 50) return undefined;
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
}

/** Refuses a file that is not text, or is in a format that is not read, and closes it. */
export async function requireText({ first = new Uint8Array(), rest }: Peeked<Uint8Array>, name: string): Promise<void> {
  const head = first.subarray(0, 1024);
  // A page need not load the list of other formats for text that opens with a plain row of names.
  const plain = head.every((byte) => byte > 8) && /^["\w][^\n:]*,[^\n:]*\n/.test(String.fromCharCode(...head));
  if (plain) return;
  const { formatRefusal } = await import('./formats/other-formats.js');
  const controls = head.filter((byte) => byte > 0 && byte < 9).length;
  const binary = detectUtf16(head) === undefined && controls > 2 + head.length / 100;
  const error =
    formatRefusal(name, first) ??
    (binary ? new SteelyardError(`${name} is not text. Save its content as UTF-8 text, such as CSV.`) : undefined);
  if (error) for await (const _ of rest) throw error;
}

async function* decode(bytes: Peeked<Uint8Array>, name: string, status: DecodeStatus): AsyncGenerator<string> {
  const head = bytes.first?.subarray(0, 1024) ?? new Uint8Array();
  const utf16 = detectUtf16(head);
  const decoder = utf16 === undefined ? undefined : new TextDecoder(utf16);
  const decodeWhole = (part: Uint8Array): string => {
    const text = decodeUtf8(part);
    status.legacy ||= text === undefined;
    return text ?? decodeLegacy(part.subarray(startsWith(part, [0xef, 0xbb, 0xbf]) ? 3 : 0));
  };
  const pending: Uint8Array[] = [];
  for await (const block of bytes.rest) {
    if (decoder) {
      yield decoder.decode(block, { stream: true });
      continue;
    }

    // A byte below "0" is never part of a multi-byte character in these encodings, so it is safe to cut after one.
    const end = block.findLastIndex((byte) => byte < 0x30) + 1;
    if (end > 0) yield decodeWhole(concatBytes([...pending.splice(0), block.subarray(0, end)]));
    pending.push(block.subarray(end));
    checkLimit(name, 'rowLength', (pending.length - 1) * block.length);
  }
  yield decodeWhole(concatBytes(pending));
  if (decoder?.decode()) throw new SteelyardError(`${name} ends in the middle of a character. Copy it again.`);
}

/** A file as blocks of whole lines, each line ending in "\n". Code fences around the content become empty lines. */
export async function* textBlocks(
  bytes: Peeked<Uint8Array>,
  name: string,
  status: DecodeStatus,
): AsyncGenerator<string> {
  const normalize = (text: string): string => {
    const lines = text.replace(/\r\n?/g, '\n').replaceAll('\ufeff', '');
    return lines.includes('```') ? lines.replace(/^```\w* *$/gm, '') : lines;
  };
  let pending = '';
  for await (const text of decode(bytes, name, status)) {
    // A final "\r" is held back, because the next block may start with "\n".
    const end = Math.max(text.lastIndexOf('\n'), text.slice(0, -1).lastIndexOf('\r')) + 1;
    if (end > 0) {
      yield normalize(pending + text.slice(0, end));
      pending = '';
    }
    pending += text.slice(end);
    checkLimit(name, 'rowLength', pending.length);
  }
  // Old DOS programs end a file with Control-Z.
  if (pending !== '' && pending !== '\x1a') yield normalize(`${pending}\n`);
}

export function countLines(text: string, start = 0, end: number = text.length): number {
  let count = 0;
  for (let at = text.indexOf('\n', start); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
