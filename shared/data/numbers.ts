import { nameKey } from './names.js';

export type DecimalMark = '.' | ',';

/** How a cell was written. */
export const CellForm = {
  /** A number that shows no decimal mark, or that came as a number. */
  plain: 0,
  point: 1,
  comma: 2,
  /**
   * A number such as 1.234, whose mark may also be a thousands separator. The stored value takes it as a decimal mark.
   */
  pointOrThousands: 3,
  commaOrThousands: 4,
  text: 5,
} as const;
export type CellForm = (typeof CellForm)[keyof typeof CellForm];

export interface ParsedNumber {
  form: CellForm;
  value: number;
}

const POWERS_OF_TEN: readonly number[] = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
const MISSING = /^(|na|n\/a|n\.a\.|nan|null|<na>|\\n|\?|\.|--?|[\u2013\u2014]|#(n\/a|nv|div\/0!|\p{L}+[!?]))$/u;

/**
 * Whether a cell is a missing value. "None" counts only in a numeric column, because elsewhere it is a valid category.
 */
export function isMissing(text: string, amongNumbers: boolean): boolean {
  const key = nameKey(text);
  return MISSING.test(key) || (amongNumbers && /^(none|nil|missing|unknown)$/.test(key));
}

/**
 * Parses the common spellings of a number into `into`, and marks anything else as `CellForm.text`. This runs for every
 * cell of a file. Digits that would not survive as a number (007, long ids) count as text.
 */
export function scanNumber(text: string, into: ParsedNumber): void {
  const start = text.charCodeAt(0) === 45 ? 1 : 0;
  let digits = 0;
  let mark = -1;
  let end = start;
  for (; end < text.length; end++) {
    const code = text.charCodeAt(end);
    if (code >= 48 && code <= 57) digits = digits * 10 + (code - 48);
    else if ((code === 46 || code === 44) && mark < 0) mark = end;
    else break;
  }
  const whole = (mark < 0 ? end : mark) - start;
  const decimals = mark < 0 ? 0 : end - mark - 1;
  const leadingZero = text.charCodeAt(start) === 48;
  const exponent = end < text.length;
  into.form = CellForm.text;
  if (whole === 0 || whole > 15 || (leadingZero && whole > 1) || (mark >= 0 && decimals === 0)) return;
  if (exponent && !/^e[+-]\d{1,3}$/i.test(text.slice(end))) return;
  if (exponent || whole + decimals > 15) into.value = Number(text.replace(',', '.'));
  else into.value = (start === 1 ? 0 - digits : digits) / POWERS_OF_TEN[decimals];
  if (mark < 0) into.form = CellForm.plain;
  else {
    const point = text.charCodeAt(mark) === 46;
    const ambiguous = decimals === 3 && whole <= 3 && !leadingZero && !exponent;
    if (ambiguous) into.form = point ? CellForm.pointOrThousands : CellForm.commaOrThousands;
    else into.form = point ? CellForm.point : CellForm.comma;
  }
}

const THOUSANDS_PATTERNS: readonly (readonly [pattern: RegExp, separator: RegExp, impliedForm?: CellForm])[] = [
  [/^[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?$/, /,/g, CellForm.point],
  [/^[1-9]\d{0,2}(\.\d{3})+(,\d*)?$/, /\./g, CellForm.comma],
  [/^[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?$/, /[ '\u2019]/g],
];

/**
 * Like `scanNumber`, but also parses grouped thousands, accounting and typographic minus signs, currency and percent.
 */
export function parseNumber(cell: string): ParsedNumber | undefined {
  if (cell.length > 400 || !/\p{Nd}/u.test(cell) || /\p{No}/u.test(cell)) return undefined;
  let text = nameKey(cell).replace(/[\u2212\u2013]/g, '-');
  text = text.replace(/ ?\p{Sc} ?/u, '').replace(/^\((.*)\)$|^(.*)-$/, '-$1$2');
  const factor = (text.startsWith('-') ? -1 : 1) / (text.endsWith('%') ? 100 : 1);
  text = text.replace(/^[+-]| ?%$/g, '');
  const parsed: ParsedNumber = { form: CellForm.text, value: 0 };
  if (!text.startsWith('-')) scanNumber(text, parsed);
  if (parsed.form !== CellForm.text) return { form: parsed.form, value: parsed.value * factor };
  const [, separator, impliedForm = CellForm.plain] = THOUSANDS_PATTERNS.find(([pattern]) => pattern.test(text)) ?? [];
  if (separator) text = text.replace(separator, '');
  if (!/^(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$/.test(text)) return undefined;
  const form = text.includes(',') ? CellForm.comma : text.includes('.') ? CellForm.point : impliedForm;
  return { form, value: Number(text.replace(',', '.')) * factor };
}
