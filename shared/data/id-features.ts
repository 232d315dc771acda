import { hashKeys } from '../math/random.js';
import type { Column } from './column.js';
import { valueKey } from './names.js';
import { cellError, mapCells, type Table } from './table.js';

/** A column of ids that a model looks up in `slots` entries of a table, from `first` on. */
export interface IdColumn {
  name: string;
  first: number;
  slots: number;
}

/** Each row's slot. The coordinator cannot list every client's ids, so those that are not whole numbers are hashed. */
export function slotsOf(table: Table, column: Column, { first, slots }: IdColumn): Int32Array {
  return mapCells(table, column, (text, row) => {
    const id = valueKey(text);
    if (id === '') throw cellError(table, column, row, 'is no id. Give every row one.');
    return first + ((/^\d{1,15}$/.test(id) ? Number(id) : hashKeys([id])) % slots);
  });
}
