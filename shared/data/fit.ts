import { SteelyardError } from '../errors.js';
import { quoted, quotedList } from '../text.js';
import { resolveCodePage } from './code-page.js';
import type { Column } from './column.js';
import { headerNotes } from './column-kinds.js';
import { type Encoding, inputShapeOf } from './encoding.js';
import { fitFeatures } from './fit-features.js';
import { fitLabels, labelNames } from './fit-labels.js';
import { classSpellingNotes, fitClasses } from './labels.js';
import { fitImage, matrixToColumns } from './matrix.js';
import { normalizeName, sortByName, valueKey } from './names.js';
import type { DecimalMark } from './numbers.js';
import { NumericColumn } from './numeric-column.js';
import type { FitOptions } from './options.js';
import { blankValidation } from './recode.js';
import { summarizeColumns } from './summaries.js';
import { findColumn, MATRIX_LABEL, requireColumn, spellingAt, type Table } from './table.js';

type Inputs = Pick<Encoding, 'features' | 'columns' | 'image'>;

/** Finds the label column. A table with a matrix has at most one column, so it needs no name. */
export function labelColumn(table: Table, label: string | undefined): Column {
  if (table.matrix) {
    if (table.columns.length > 0) return table.columns[0];
    throw new SteelyardError(`${table.name} holds images alone. Give both files: { "images": ..., "labels": ... }.`);
  }
  if (label !== undefined) return requireColumn(table, label, 'for the labels');
  const ofFolders = table.photos && findColumn(table, MATRIX_LABEL);
  if (ofFolders) return ofFolders;
  const names = quotedList(
    table.columns.map(({ name }) => name),
    40,
  );
  throw new SteelyardError(`Say which column of ${table.name} to predict, with --label or "label": ${names}.`);
}

function fitInputs(table: Table, options: FitOptions, reserved: readonly Column[], notes: string[]): Inputs {
  const { matrix } = table;
  if (options.ids) {
    if (options.text !== undefined) throw new SteelyardError('The model takes only ids. Remove "text" from the task.');
    const nameOf = (name: string): string => normalizeName(requireColumn(table, name, 'for the ids of "model"').name);
    const ids = options.ids.map((id) => ({ ...id, kind: 'id' as const, name: nameOf(id.name) }));
    return { features: ids, columns: ids.map(({ name }) => name) };
  }
  const pixels = table.photos?.pixels;
  if (pixels) return { features: [], columns: [], image: fitImage(table, pixels, { labelKind: options.labelKind }) };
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

/** The decimal mark, where a column such as "$950", "$1,200" shows that the separator of the cells suggests the wrong one. */
function fitDecimal(table: Table, { ignore = [] }: FitOptions, notes: string[]): DecimalMark | undefined {
  const ignored = ignore.map((name) => findColumn(table, name));
  for (const column of table.columns) {
    if (!column.forms || ignored.includes(column)) continue;
    const cells = new NumericColumn(table, column, undefined);
    try {
      cells.all();
    } catch (error) {
      // The column's own encoding reports what is wrong with it, if it is read as numbers.
      if (error instanceof SteelyardError) continue;
      throw error;
    }
    const row = cells.doubtfulRow();
    if (row === undefined) continue;
    const text = spellingAt(table, column, row);
    const [written, decimal] = text.includes(',') ? ([',', '.'] as const) : (['.', ','] as const);
    // A point in a plain number is too common a decimal mark to overrule.
    const isClear = /\p{Sc}/u.test(text) ? cells.hasHundreds() || /[$£¥].*,/.test(text) : written === ',';
    const value = new NumericColumn(table, column, decimal).at(row);
    if (!isClear || value === cells.at(row)) continue;
    notes.push(
      `${table.name}, column ${quoted(column.name)}: ${quoted(text)} was read as ${value}. ` +
        `If the separator in it is a decimal mark, set "decimal" to "${written}" in the task.`,
    );
    return decimal;
  }
  return undefined;
}

/** Whether the values include a pair such as 1.1 and 1.10. */
function differByLastZero(values: readonly string[]): boolean {
  const isPadded = (value: string): boolean => /^-?\d+[.,]\d*[1-9]0+$/.test(value);
  return values.filter(isPadded).some((a) => values.some((b) => a !== b && valueKey(a) === valueKey(b)));
}

/** Decides from the validation rows how every file of a task is encoded. `notes` say what the user should know. */
export function fitEncoding(validation: Table, options: FitOptions): { encoding: Encoding; notes: string[] } {
  const { labelKind, codePage } = options;
  const known = [options.label, options.positive, options.group, options.rowId, options.classes, options.features];
  const decoded = resolveCodePage(
    validation,
    codePage,
    known.flat().filter((name) => typeof name === 'string'),
  );
  const { missing } = options;
  const table = blankValidation(decoded, options);
  if (table.rows === 0) throw new SteelyardError(`${table.name} gives no validation rows.`);
  const notes = [...table.notes];
  const names = labelNames(table, options.label);
  const labels = names.length > 1 ? fitLabels(table, names, options) : undefined;
  const label = labelKind === 'none' || labels ? undefined : labelColumn(table, names[0]);
  const group = options.group === undefined ? undefined : requireColumn(table, options.group, 'for "group"');
  const rowId = options.rowId === undefined ? undefined : requireColumn(table, options.rowId, 'for "rowId"');
  const named = names.map((name) => findColumn(table, name));
  notes.push(...headerNotes(table, label));
  const decimal = options.decimal ?? fitDecimal(table, options, notes);
  const classes: Pick<Encoding, 'classes' | 'rest'> =
    label && labelKind === 'classes' ? fitClasses(table, label, options) : { classes: null };
  const classNames = [...(classes.rest ?? []), ...(classes.classes ?? [])];
  if (label) notes.push(...classSpellingNotes(table, label, classNames));
  const reserved = [...(label ? [label] : named), group, rowId].filter((column) => column !== undefined);
  const inputs = fitInputs(table, { ...options, decimal }, reserved, notes);
  const categories = inputs.features.map((feature) => (feature.kind === 'category' ? feature.values : []));
  const encoding: Encoding = {
    version: labels || options.text !== undefined ? 3 : [classNames, ...categories].some(differByLastZero) ? 2 : 1,
    inputShape: inputShapeOf(inputs),
    label: label ? normalizeName(label.name) : null,
    ...classes,
    ...(labels && { labels }),
    ...inputs,
    ...(group && { group: normalizeName(group.name) }),
    ...(rowId && { rowId: normalizeName(rowId.name) }),
    ...(codePage && { codePage }),
    ...(decimal && { decimal }),
    ...(missing && { missing }),
  };
  if (!encoding.image) encoding.summaries = summarizeColumns(table, encoding);
  return { encoding, notes };
}
