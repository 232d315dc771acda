import { CellForm, type ParsedNumber, scanNumber } from './numbers.js';

/**
 * One column of a file. Numbers take one byte each while they all fit in one, and each distinct text is stored once.
 */
export interface Column {
  readonly name: string;
  /** Each cell's number or, for `CellForm.text`, its index in `texts`. */
  readonly values: Uint8Array | Float32Array | Float64Array;
  /** Each cell's `CellForm`. It is absent when all are `plain`. */
  readonly forms?: Uint8Array;
  readonly texts: readonly string[];
  /** For a fraction that ends in a zero, such as 1.10, how many decimals it was written with. Otherwise 0 or absent. */
  readonly decimals?: Uint8Array;
}

export function cellText(column: Column, row: number): string {
  const value = column.values[row];
  switch (column.forms?.[row]) {
    case CellForm.text:
      return column.texts[value];
    case CellForm.comma:
      return String(value).replace('.', ',');
    case CellForm.commaOrThousands:
      return value.toFixed(3).replace('.', ',');
    default:
      return String(value);
  }
}

/** Like `cellText`, but it keeps the last zero of 1.10, which as a class or a code may differ from 1.1. */
export function cellSpelling(column: Column, row: number): string {
  const text = cellText(column, row);
  const decimals = column.decimals?.[row];
  return decimals ? text.padEnd(text.search(/[.,]/) + 1 + decimals, '0') : text;
}

/** Trims only ASCII whitespace: in a legacy code page, what looks like a no-break space can be half a character. */
export function trimCell(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}

const parsed: ParsedNumber = { form: CellForm.text, value: 0.5 };

export class ColumnBuilder {
  readonly name: string;
  length = 0;
  private values: Uint8Array | Float64Array = new Uint8Array(16);
  private forms: Uint8Array | undefined;
  private decimals: Uint8Array | undefined;
  private readonly textIndices: Map<string, number> = new Map();

  constructor(name: string) {
    this.name = name;
  }

  get textCount(): number {
    return this.textIndices.size;
  }

  add(cell: string | number): void {
    if (typeof cell === 'number') {
      if (Number.isFinite(cell)) this.push(cell, CellForm.plain);
      else this.add(String(cell));
      return;
    }
    const text = trimCell(cell);
    scanNumber(text, parsed);
    if (parsed.form !== CellForm.text) {
      this.push(parsed.value, parsed.form);
      if (text.endsWith('0') && !Number.isInteger(parsed.value)) this.keepDecimals(text);
      return;
    }
    let position = this.textIndices.get(text);
    if (position === undefined) {
      position = this.textIndices.size;
      this.textIndices.set(text, position);
    }
    this.push(position, CellForm.text);
  }

  finish(): Column {
    const { name, length } = this;
    this.values = this.values.slice(0, length);
    this.forms = this.forms?.slice(0, length);
    return {
      name,
      values: this.values,
      forms: this.forms,
      texts: [...this.textIndices.keys()],
      decimals: this.decimals?.slice(0, length),
    };
  }

  private keepDecimals(text: string): void {
    if (!this.decimals || this.decimals.length < this.length) {
      const decimals = new Uint8Array(this.values.length);
      decimals.set(this.decimals ?? []);
      this.decimals = decimals;
    }
    this.decimals[this.length - 1] = /[.,](\d{1,9})$/.exec(text)?.[1].length ?? 0;
  }

  private push(value: number, form: CellForm): void {
    const full = this.length === this.values.length;
    const isFloat64 = this.values instanceof Float64Array;
    if (full || (!isFloat64 && (value & 255) !== value)) {
      const capacity = full ? Math.ceil(this.length * 1.5) : this.values.length;
      const values = isFloat64 || (value & 255) !== value ? new Float64Array(capacity) : new Uint8Array(capacity);
      values.set(this.values);
      this.values = values;
      const forms = this.forms && new Uint8Array(capacity);
      forms?.set(this.forms ?? []);
      this.forms = forms;
    }
    if (form !== CellForm.plain) {
      this.forms ??= new Uint8Array(this.values.length);
      this.forms[this.length] = form;
    }
    this.values[this.length++] = value;
  }
}
