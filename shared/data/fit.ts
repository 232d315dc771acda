import { SteelyardError } from '../errors.js';
import { quotedList } from '../text.js';
import { resolveCodePage } from './code-page.js';
import type { Column } from './column.js';
import { type Encoding, inputShapeOf } from './encoding.js';
import { fitFeatures } from './fit-features.js';
import { fitClasses, spellingNotes } from './labels.js';
import { fitImage, matrixToColumns } from './matrix.js';
import { normalizeName, sortByName } from './names.js';
import type { FitOptions } from './options.js';
import { findColumn, requireColumn, type Table } from './table.js';

type Inputs = Pick<Encoding, 'features' | 'columns' | 'image'>;

/** Finds the label column. A table with a matrix has at most one column, so it needs no name. */
export function labelColumn(table: Table, label: string | undefined): Column {
  if (table.matrix) {
    if (table.columns.length > 0) return table.columns[0];
    throw new SteelyardError(`${table.name} holds images alone. Give both files: { "images": ..., "labels": ... }.`);
  }
  if (label !== undefined) return requireColumn(table, label, 'for the labels');
  const names = quotedList(
    table.columns.map(({ name }) => name),
    40,
  );
  throw new SteelyardError(`Say which column of ${table.name} to predict, with --label or "label": ${names}.`);
}

function fitInputs(table: Table, options: FitOptions, reserved: readonly Column[], notes: string[]): Inputs {
  const { matrix } = table;
  if (options.ids) {
    const nameOf = (name: string): string => normalizeName(requireColumn(table, name, 'for the ids of "model"').name);
    const ids = options.ids.map((id) => ({ ...id, kind: 'id' as const, name: nameOf(id.name) }));
    return { features: ids, columns: ids.map(({ name }) => name) };
  }
  if (matrix && matrix.shape.length > 1) return { features: [], columns: [], image: fitImage(table, matrix, options) };
  if ((options.shrink ?? 1) > 1) {
    throw new SteelyardError(`"shrink" is for IDX images, and ${table.name} is a table. Remove it from the task.`);
  }
  const names = Array.from({ length: matrix?.shape[0] ?? 0 }, (_, i) => `x${i + 1}`);
  const named = matrix ? matrixToColumns(table, matrix, names) : table;
  const features = fitFeatures(named, matrix ? { ...options, features: names } : options, reserved, notes);
  // Features are sorted by name, so that the inputs stay the same when a file's columns are reordered.
  const automatic = (options.scaling ?? 'auto') === 'auto' && !options.features;
  return { features: automatic ? sortByName(features) : features, columns: features.map(({ name }) => name) };
}

/** Decides from the validation rows how every file of a task is encoded. `notes` say what the user should know. */
export function fitEncoding(validation: Table, options: FitOptions): { encoding: Encoding; notes: string[] } {
  const { labelKind, codePage, decimal } = options;
  const known = [options.label, options.positive, options.group, options.rowId, options.classes, options.features];
  const table = resolveCodePage(
    validation,
    codePage,
    known.flat().filter((name) => typeof name === 'string'),
  );
  if (table.rows === 0) throw new SteelyardError(`${table.name} gives no validation rows.`);
  const notes = [...table.notes];
  const label = labelKind === 'none' ? undefined : labelColumn(table, options.label);
  const group = options.group === undefined ? undefined : requireColumn(table, options.group, 'for "group"');
  const rowId = options.rowId === undefined ? undefined : requireColumn(table, options.rowId, 'for "rowId"');
  const unusedLabel = options.label === undefined ? undefined : findColumn(table, options.label);
  const classes = label && labelKind === 'classes' ? fitClasses(table, label, options) : { classes: null };
  if (label && classes.classes && !options.classes) notes.push(...spellingNotes(table, label));
  const reserved = [label ?? unusedLabel, group, rowId].filter((column) => column !== undefined);
  const inputs = fitInputs(table, options, reserved, notes);
  const encoding: Encoding = {
    version: 1,
    inputShape: inputShapeOf(inputs),
    label: label ? normalizeName(label.name) : null,
    ...classes,
    ...inputs,
    ...(group && { group: normalizeName(group.name) }),
    ...(rowId && { rowId: normalizeName(rowId.name) }),
    ...(codePage && { codePage }),
    ...(decimal && { decimal }),
  };
  return { encoding, notes };
}
