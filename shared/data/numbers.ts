import { nameKey } from './names.js';

export type DecimalMark = '.' | ',';

/** How a cell was written. */
export const Form = {
  /** A number that shows no decimal mark, or that came as a number. */
  plain: 0,
  point: 1,
  comma: 2,
  /** As 1.234, whose mark may also separate thousands. The value reads it as a decimal mark. */
  pointOrThousands: 3,
  commaOrThousands: 4,
  text: 5,
} as const;
export type Form = (typeof Form)[keyof typeof Form];

export interface Reading {
  form: Form;
  value: number;
}

const POWERS: readonly number[] = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
const MISSING = /^(|na|n\/a|n\.a\.|nan|null|<na>|\\n|\?|\.|--?|[\u2013\u2014]|#(n\/a|nv|div\/0!|\p{L}+[!?]))$/u;

/** Whether a cell says "no value". "None" does so only among numbers: elsewhere it is a fair category. */
export function isMissing(text: string, amongNumbers: boolean): boolean {
  const key = nameKey(text);
  return MISSING.test(key) || (amongNumbers && /^(none|nil|missing|unknown)$/.test(key));
}

/**
 * Reads the usual spellings of a number into `into`, and anything else as `Form.text`. Every cell of a file comes
 * through here. Digits that a number would not give back (007, long ids) count as text.
 */
export function scanNumber(text: string, into: Reading): void {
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
  const zeroFirst = text.charCodeAt(start) === 48;
  const exponent = end < text.length;
  into.form = Form.text;
  if (whole === 0 || whole > 15 || (zeroFirst && whole > 1) || (mark >= 0 && decimals === 0)) return;
  if (exponent && !/^e[+-]\d{1,3}$/i.test(text.slice(end))) return;
  if (exponent || whole + decimals > 15) into.value = Number(text.replace(',', '.'));
  else into.value = (start === 1 ? 0 - digits : digits) / POWERS[decimals];
  if (mark < 0) into.form = Form.plain;
  else {
    const point = text.charCodeAt(mark) === 46;
    const unsure = decimals === 3 && whole <= 3 && !zeroFirst && !exponent;
    if (unsure) into.form = point ? Form.pointOrThousands : Form.commaOrThousands;
    else into.form = point ? Form.point : Form.comma;
  }
}

const GROUPED: readonly (readonly [pattern: RegExp, separator: RegExp, shows?: Form])[] = [
  [/^[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?$/, /,/g, Form.point],
  [/^[1-9]\d{0,2}(\.\d{3})+(,\d*)?$/, /\./g, Form.comma],
  [/^[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?$/, /[ '\u2019]/g],
];

/** Also reads the rarer spellings: grouped thousands, accountants' and typographic signs, currency and percent. */
export function readNumber(cell: string): Reading | undefined {
  if (cell.length > 400 || !/\p{Nd}/u.test(cell) || /\p{No}/u.test(cell)) return undefined;
  let text = nameKey(cell).replace(/[\u2212\u2013]/g, '-');
  text = text.replace(/ ?\p{Sc} ?/u, '').replace(/^\((.*)\)$|^(.*)-$/, '-$1$2');
  const factor = (text.startsWith('-') ? -1 : 1) / (text.endsWith('%') ? 100 : 1);
  text = text.replace(/^[+-]| ?%$/g, '');
  const reading: Reading = { form: Form.text, value: 0 };
  if (!text.startsWith('-')) scanNumber(text, reading);
  if (reading.form !== Form.text) return { form: reading.form, value: reading.value * factor };
  const [, separator, shows = Form.plain] = GROUPED.find(([pattern]) => pattern.test(text)) ?? [];
  if (separator) text = text.replace(separator, '');
  if (!/^(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$/.test(text)) return undefined;
  const form = text.includes(',') ? Form.comma : text.includes('.') ? Form.point : shows;
  return { form, value: Number(text.replace(',', '.')) * factor };
}
