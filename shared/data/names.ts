import { compareText } from '../text.js';

/** A name as it is stored and shown: composed, without stray spaces or invisible padding. */
export function normalizeName(text: string): string {
  return text
    .normalize('NFC')
    .replace(/[\0\u200b\u00ad\u200e\u200f]/g, '')
    .replace(/\s+/g, ' ')
    .trim();
}

/** A comparison key that ignores letter case, extra spaces and Unicode form. */
export function nameKey(text: string): string {
  // Going through upper case also makes "ß" equal to "SS".
  const folded = normalizeName(text.normalize('NFKC')).toLowerCase().toUpperCase().toLowerCase().normalize('NFC');
  // NumPy writes "# " before its header.
  return folded.startsWith('# ') ? folded.slice(2) : folded;
}

/** Like `nameKey`, but it also ignores a final full stop and the spelling of a number (1, 1.0 or +1). */
export function valueKey(text: string): string {
  const key = nameKey(text)
    .replace(/^\u2212/, '-')
    .replace(/(?<=[\p{L}\p{N}])\.$/u, '');
  const number = /^[+-]?(0|[1-9]\d{0,14})([.,]\d+)?(e[+-]\d\d?)?$/.test(key);
  // 1,000 may be a thousand, so it must not become 1.
  return number && !/,\d{3}$/.test(key) ? String(Number(key.replace(',', '.'))) : key;
}

/** Finds names: by their exact spelling, or else by their key. */
export class NameIndex {
  private readonly exact: Map<string, number[]> = new Map();
  private readonly loose: Map<string, number[]> = new Map();
  private readonly keyOf: (text: string) => string;

  constructor(names: readonly string[], keyOf: (text: string) => string = nameKey) {
    this.keyOf = keyOf;
    const add = (map: Map<string, number[]>, key: string, index: number): void => {
      if (!map.get(key)?.push(index)) map.set(key, [index]);
    };
    names.forEach((name, index) => {
      add(this.exact, normalizeName(name), index);
      add(this.loose, keyOf(name), index);
    });
  }

  /** Returns the indices of all exact matches or, if there are none, of all matches by key. */
  find(name: string): readonly number[] {
    return this.exact.get(normalizeName(name)) ?? this.loose.get(this.keyOf(name)) ?? [];
  }
}

/** Sorts numerically if all values are numbers, and otherwise by code unit, ignoring case. */
export function sortValues(values: readonly string[]): string[] {
  const keyed = values.map((value) => ({ value, key: valueKey(value) }));
  const numeric = keyed.every(({ key }) => Number.isFinite(Number(key)));
  keyed.sort(
    (a, b) => (numeric ? Number(a.key) - Number(b.key) : compareText(a.key, b.key)) || compareText(a.value, b.value),
  );
  return keyed.map(({ value }) => value);
}

/** Orders by name, with "p2" before "p10". */
export function sortByName<T extends { readonly name: string }>(items: readonly T[]): T[] {
  return items
    .map((item) => ({ item, key: nameKey(item.name).replace(/\d+/g, (digits) => digits.padStart(16, '0')) }))
    .sort((a, b) => compareText(a.key, b.key) || compareText(a.item.name, b.item.name))
    .map(({ item }) => item);
}
