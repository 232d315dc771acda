import { Form, type Reading, scanNumber } from './numbers.js';

/** One column of a file. Numbers are kept as numbers, a byte each while they fit, and each different text once. */
export interface Column {
  readonly name: string;
  /** A cell's number, or for `Form.text` its position in `texts`. */
  readonly values: Uint8Array | Float32Array | Float64Array;
  /** Absent when every cell is `Form.plain`. */
  readonly forms?: Uint8Array;
  readonly texts: readonly string[];
}

export function cellText(column: Column, row: number): string {
  const value = column.values[row];
  switch (column.forms?.[row]) {
    case Form.text:
      return column.texts[value];
    case Form.comma:
      return String(value).replace('.', ',');
    case Form.commaOrThousands:
      return value.toFixed(3).replace('.', ',');
    default:
      return String(value);
  }
}

/** Only ASCII spaces go: in a legacy code page, what looks like a no-break space can be half a character. */
export function trimCell(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}

const reading: Reading = { form: Form.text, value: 0.5 };

export class ColumnBuilder {
  readonly name: string;
  length = 0;
  private values: Uint8Array | Float64Array = new Uint8Array(16);
  private forms: Uint8Array | undefined;
  private readonly positions: Map<string, number> = new Map();

  constructor(name: string) {
    this.name = name;
  }

  get textCount(): number {
    return this.positions.size;
  }

  add(cell: string | number): void {
    if (typeof cell === 'number') {
      if (Number.isFinite(cell)) this.push(cell, Form.plain);
      else this.add(String(cell));
      return;
    }
    const text = trimCell(cell);
    scanNumber(text, reading);
    if (reading.form !== Form.text) {
      this.push(reading.value, reading.form);
      return;
    }
    let position = this.positions.get(text);
    if (position === undefined) {
      position = this.positions.size;
      this.positions.set(text, position);
    }
    this.push(position, Form.text);
  }

  finish(): Column {
    const { name, length } = this;
    this.values = this.values.slice(0, length);
    this.forms = this.forms?.slice(0, length);
    return { name, values: this.values, forms: this.forms, texts: [...this.positions.keys()] };
  }

  private push(value: number, form: Form): void {
    const full = this.length === this.values.length;
    const wide = this.values instanceof Float64Array;
    if (full || (!wide && (value & 255) !== value)) {
      const room = full ? Math.ceil(this.length * 1.5) : this.values.length;
      const values = wide || (value & 255) !== value ? new Float64Array(room) : new Uint8Array(room);
      values.set(this.values);
      this.values = values;
      const forms = this.forms && new Uint8Array(room);
      forms?.set(this.forms ?? []);
      this.forms = forms;
    }
    if (form !== Form.plain) {
      this.forms ??= new Uint8Array(this.values.length);
      this.forms[this.length] = form;
    }
    this.values[this.length++] = value;
  }
}
