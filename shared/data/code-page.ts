import { quoted } from '../text.js';
import { nameKey } from './names.js';
import type { Table } from './table.js';

/**
 * Text that is not UTF-8 is first decoded as this. It maps bytes one to one, so the text can be decoded again later.
 */
const WINDOWS_1252 = 'windows-1252';

/** These are tried in order, to find the one under which the task's column and class names appear. */
const COMMON_CODE_PAGES: readonly string[] = [
  ...[1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874].map((number) => `windows-${number}`),
  ...['shift_jis', 'gb18030', 'big5', 'euc-kr', 'macintosh', 'iso-8859-2', 'iso-8859-15', 'koi8-r', 'ibm866'],
];

const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const decoders: Map<string, TextDecoder> = new Map();
let windows1252Bytes: Map<string, number> | undefined;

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

/** Decodes bytes that are not valid UTF-8: a legacy file, or a UTF-8 file that was edited in a legacy code page. */
export function decodeLegacy(bytes: Uint8Array): string {
  const text = decodeAs(WINDOWS_1252, bytes);
  const runs = /[^\p{ASCII}]+/gu;
  let utf8Majority = 0;
  const repaired = text.replace(runs, (run: string, at: number) => {
    const utf8 = run.length > 1 ? decodeUtf8(bytes.subarray(at, at + run.length)) : undefined;
    utf8Majority += utf8 === undefined ? -1 : 1;
    return utf8 ?? run;
  });
  return utf8Majority >= 0 ? repaired : text;
}

/** Decodes text that was read as windows-1252 again, in another code page. */
function redecode(text: string, codePage: string): string {
  if (codePage === WINDOWS_1252 || isAscii(text)) return text;
  const all = (): Uint8Array => Uint8Array.from({ length: 256 }, (_, byte) => byte);
  windows1252Bytes ??= new Map(Array.from(decodeAs(WINDOWS_1252, all()), (character, byte) => [character, byte]));
  const bytes = Array.from(text, (character) => windows1252Bytes?.get(character) ?? -1);
  return bytes.includes(-1) ? text : decodeAs(codePage, Uint8Array.from(bytes));
}

function isAscii(text: string): boolean {
  return !/[^\p{ASCII}]/u.test(text);
}

/** Reads a legacy file in the code page under which most of the `known` names appear, or else in `preferred`. */
export function resolveCodePage(table: Table, preferred: string | undefined, known: readonly string[]): Table {
  if (!table.legacy) return table;
  const wanted = new Set(known.filter((name) => !isAscii(name)).map(nameKey));
  const texts = table.columns.flatMap(({ name, texts }) => [name, ...texts.slice(0, 200)]).filter((t) => !isAscii(t));
  let codePage = preferred ?? WINDOWS_1252;
  let bestMatches = 0;
  for (const candidate of wanted.size > 0 ? [codePage, ...COMMON_CODE_PAGES].filter(isCodePage) : []) {
    const matches = texts.filter((text) => wanted.has(nameKey(redecode(text, candidate)))).length;
    if (matches > bestMatches) [codePage, bestMatches] = [candidate, matches];
  }
  const columns = table.columns.map((column) => ({
    ...column,
    name: redecode(column.name, codePage),
    texts: column.texts.map((text) => redecode(text, codePage)),
  }));
  const example = texts.length > 0 ? `, which gives ${quoted(redecode(texts[0], codePage))}` : '';
  const advice = bestMatches === 0 && !preferred ? ' If that is wrong, set "codePage" or save the file as UTF-8.' : '';
  const note = `${table.name} is not UTF-8 and was read as ${codePage}${example}.${advice}`;
  return { ...table, columns, legacy: false, notes: [...table.notes, note] };
}
