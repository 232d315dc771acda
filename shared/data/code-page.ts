import { quoted } from '../text.js';
import { nameKey } from './names.js';
import type { Table } from './table.js';

/** What text that is not UTF-8 is first read as. It maps bytes one to one, so it can be read again as another. */
const WESTERN = 'windows-1252';

/** Tried, in this order, against the names that a task knows. */
const COMMON_CODE_PAGES: readonly string[] = [
  ...[1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874].map((number) => `windows-${number}`),
  ...['shift_jis', 'gb18030', 'big5', 'euc-kr', 'macintosh', 'iso-8859-2', 'iso-8859-15', 'koi8-r', 'ibm866'],
];

const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const decoders: Map<string, TextDecoder> = new Map();
let westernBytes: Map<string, number> | undefined;

export function isCodePage(label: string): boolean {
  try {
    return new TextDecoder(label).encoding !== '';
  } catch {
    return false;
  }
}

function decodeAs(codePage: string, bytes: Uint8Array): string {
  const decoder = decoders.get(codePage) ?? new TextDecoder(codePage);
  decoders.set(codePage, decoder);
  // Without `stream`, some Node releases read windows-1252 as Latin-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Bytes that are not all UTF-8: a legacy file, or a UTF-8 file that a legacy editor has touched. */
export function decodeLegacy(bytes: Uint8Array): string {
  const text = decodeAs(WESTERN, bytes);
  const runs = /[^\p{ASCII}]+/gu;
  let lead = 0;
  const mended = text.replace(runs, (run: string, at: number) => {
    const utf8 = run.length > 1 ? decodeUtf8(bytes.subarray(at, at + run.length)) : undefined;
    lead += utf8 === undefined ? -1 : 1;
    return utf8 ?? run;
  });
  return lead >= 0 ? mended : text;
}

/** Text that was read as windows-1252, read again in another code page. */
function reread(text: string, codePage: string): string {
  if (codePage === WESTERN || isAscii(text)) return text;
  const all = (): Uint8Array => Uint8Array.from({ length: 256 }, (_, byte) => byte);
  westernBytes ??= new Map(Array.from(decodeAs(WESTERN, all()), (character, byte) => [character, byte]));
  const bytes = Array.from(text, (character) => westernBytes?.get(character) ?? -1);
  return bytes.includes(-1) ? text : decodeAs(codePage, Uint8Array.from(bytes));
}

function isAscii(text: string): boolean {
  return !/[^\p{ASCII}]/u.test(text);
}

/** Reads a legacy file in the code page under which most of the `known` names appear, or else in `preferred`. */
export function settleCodePage(table: Table, preferred: string | undefined, known: readonly string[]): Table {
  if (!table.legacy) return table;
  const wanted = new Set(known.filter((name) => !isAscii(name)).map(nameKey));
  const texts = table.columns.flatMap(({ name, texts }) => [name, ...texts.slice(0, 200)]).filter((t) => !isAscii(t));
  let codePage = preferred ?? WESTERN;
  let most = 0;
  for (const candidate of wanted.size > 0 ? [codePage, ...COMMON_CODE_PAGES].filter(isCodePage) : []) {
    const matches = texts.filter((text) => wanted.has(nameKey(reread(text, candidate)))).length;
    if (matches > most) [codePage, most] = [candidate, matches];
  }
  const columns = table.columns.map((column) => ({
    ...column,
    name: reread(column.name, codePage),
    texts: column.texts.map((text) => reread(text, codePage)),
  }));
  const example = texts.length > 0 ? `, which gives ${quoted(reread(texts[0], codePage))}` : '';
  const advice = most === 0 && !preferred ? ' If that is wrong, set "codePage" or save the file as UTF-8.' : '';
  const note = `${table.name} is not UTF-8 and was read as ${codePage}${example}.${advice}`;
  return { ...table, columns, legacy: false, notes: [...table.notes, note] };
}
