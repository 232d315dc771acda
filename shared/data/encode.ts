import { SteelyardError } from '../errors.js';
import { sizeOf } from '../math/shapes.js';
import { quoted } from '../text.js';
import { resolveCodePage } from './code-page.js';
import type { Dataset } from './dataset.js';
import { encodeFeatures, missingColumnsError } from './encode-features.js';
import type { EmbedOptions } from './encoder/encoder.js';
import { type Encoding, encodingColumns } from './encoding.js';
import { labelColumn } from './fit.js';
import { encodeBinaryLabels, encodeLabels } from './labels.js';
import { checkLimit } from './limits.js';
import { encodeImages } from './matrix.js';
import { NameIndex, normalizeName } from './names.js';
import { alignBooleans, blankMissing, withoutFeatureUnits } from './recode.js';
import { checkSite, type DataFinding } from './site-check.js';
import { withEveryRow } from './summary-rows.js';
import { cellError, factorize, findColumn, lineOf, requireColumn, subsetTable, type Table, textAt } from './table.js';

export interface EncodeOptions extends EmbedOptions {
  /** With 'ignored' only the features are read, and every row is kept. */
  readonly labels?: 'required' | 'ignored';
  /** Reads the group column, where the table has it, even though labels are ignored. */
  readonly keepGroups?: boolean;
  /** Makes the arrays of inputs and labels, for example in shared memory. */
  readonly allocate?: (length: number) => Float32Array;
  /** Leaves the inputs of text and of an encoder at 0, for a caller that needs only labels or findings. */
  readonly withoutVectors?: boolean;
  /** For row-level privacy: no cell decides whether the booleans of other rows are respelled. */
  readonly cellByCell?: boolean;
}

export interface EncodedTable {
  readonly data: Dataset;
  readonly notes: string[];
  readonly findings: DataFinding[];
  /** The rows that `data` holds. */
  readonly table: Table;
}

function hasText({ features }: Encoding): boolean {
  return features.some(({ kind }) => kind === 'text');
}

function knownNames(encoding: Encoding): string[] {
  const values = encoding.features.flatMap((feature) => (feature.kind === 'category' ? feature.values : []));
  return [...encodingColumns(encoding), ...(encoding.classes ?? []), ...(encoding.rest ?? []), ...values];
}

/** Resolves the code page, checks that no column stands in for another, and takes the units off the numbers. */
function prepare(source: Table, encoding: Encoding, training: boolean): Table {
  const table = source.legacy ? resolveCodePage(source, encoding.codePage, knownNames(encoding)) : source;
  if (table.matrix) return table;
  // Letter case is ignored, except between two columns of the validation file, such as "d" and "D".
  const names = encodingColumns(encoding);
  const index = new NameIndex(names);
  const absent = (training ? names : encoding.columns).filter((name) => {
    const column = findColumn(table, name);
    return column && index.find(column.name).some((i) => names[i] !== name);
  });
  if (absent.length > 0) throw missingColumnsError(table, absent);
  return withoutFeatureUnits(table, encoding);
}

/** The rows that have a label, and those labels. */
function dropUnlabelled(table: Table, encoding: Encoding, notes: string[]): [Table, Float32Array] {
  const { label, labels: several } = encoding;
  const column = several ? undefined : labelColumn(table, label ?? undefined);
  const labels = column
    ? encodeLabels(table, column, encoding, notes)
    : encodeBinaryLabels(table, several ?? [], notes);
  if (!labels.includes(Number.NaN)) return [table, labels];
  const width = labels.length / table.rows;
  const isKept = new Uint8Array(table.rows);
  for (let at = 0; at < labels.length; at++) if (!Number.isNaN(labels[at])) isKept[Math.floor(at / width)] = 1;
  const first = isKept.indexOf(0);
  if (first < 0) return [table, labels];
  const kept = [...isKept.keys()].filter((row) => isKept[row]);
  if (kept.length === 0) {
    throw new SteelyardError(
      `${table.name}: ${column ? `the label column ${quoted(column.name)}` : 'every label'} is empty.`,
    );
  }
  const text = column ? textAt(table, column, first) : '';
  const example = `${quoted(text)} on ${lineOf(table, first)}`;
  const fix = encoding.classes && text ? ' If that is a class, list it under "classes".' : '';
  notes.push(
    `${table.name}: rows without a label were left out: ${table.rows - kept.length}, such as ${example}.${fix}`,
  );
  return [subsetTable(table, kept), labels.filter((_, at) => isKept[Math.floor(at / width)])];
}

function encodeGroups(table: Table, name: string): Pick<Dataset, 'groups' | 'groupNames'> {
  const column = requireColumn(table, name, 'for "group"');
  const { names, codes } = factorize(table, column);
  const empty = names.indexOf('');
  if (empty >= 0) throw cellError(table, column, codes.indexOf(empty), 'names no group. Give every row one.');
  return { groups: codes, groupNames: names };
}

function encodeRowIds(table: Table, name: string): Pick<Dataset, 'rowIds'> {
  const column = requireColumn(table, name, 'for "rowId"');
  const rows = new Map<string, number>();
  for (let row = 0; row < table.rows; row++) {
    const id = normalizeName(textAt(table, column, row));
    const earlier = rows.get(id);
    if (id === '' || earlier !== undefined) {
      const problem = earlier === undefined ? 'is no id' : `is also the id on ${lineOf(table, earlier)}`;
      throw cellError(table, column, row, `${problem}. Give every row its own.`);
    }
    rows.set(id, row);
  }
  return { rowIds: [...rows.keys()] };
}

/**
 * Encodes a table as inputs and labels. Where labels are required, rows without one are dropped, with a note.
 * `findings` say where the table disagrees with the validation rows, and their messages are among the notes. `table`
 * holds the rows that were kept.
 */
export function encodeTable(
  source: Table,
  encoding: Encoding,
  {
    labels: use = 'required',
    keepGroups,
    withoutVectors,
    cellByCell,
    allocate = (length) => new Float32Array(length),
  }: EncodeOptions = {},
): EncodedTable {
  const { encoder } = encoding;
  if ((encoder || hasText(encoding)) && !withoutVectors) throw new Error('This encoding needs encodeRows.');
  const training = use === 'required';
  const prepared = prepare(training ? source : withEveryRow(source), encoding, training);
  const compared = training ? encoding : { ...encoding, label: null };
  const { table: whole, findings } = alignBooleans(blankMissing(prepared, encoding), compared, cellByCell);
  const notes = [...whole.notes];
  const [table, values] =
    training && (encoding.labels ?? encoding.label) !== null
      ? dropUnlabelled(whole, encoding, notes)
      : [whole, undefined];
  const length = table.rows * sizeOf(encoding.inputShape);
  checkLimit(table.name, 'inputs', length, hasText(encoding) && !encoder ? ', or lower "textBuckets"' : '');
  const inputs = allocate(length);
  const images = encoder ? {} : encodeImages(table, encoding, inputs);
  if (!encoding.image) notes.push(...encodeFeatures(table, encoding, inputs));
  findings.push(...checkSite(table, compared));
  notes.push(...findings.map(({ message }) => message));
  const labels = allocate(values?.length ?? table.rows).fill(0);
  if (values) labels.set(values);
  const { group } = encoding;
  const isGrouped = group !== undefined && (training || (keepGroups && findColumn(table, group)));
  const groups = isGrouped ? encodeGroups(table, group) : {};
  const rowIds = training && encoding.rowId !== undefined && !table.matrix ? encodeRowIds(table, encoding.rowId) : {};
  return {
    data: { rows: table.rows, inputs, labels, ...groups, ...rowIds, ...images },
    notes,
    findings,
    table,
  };
}

/** `encodeTable` for any encoding. What text and encoders need is loaded on demand. */
export async function encodeRows(
  source: Table,
  encoding: Encoding,
  options: EncodeOptions = {},
): Promise<EncodedTable> {
  if (encoding.graph) {
    const { encodeGraph } = await import('./graph/encode.js');
    const ofNodes = { ...options, labels: undefined, allocate: undefined };
    return encodeGraph(encoding, options, (plain) => encodeRows(source, plain, ofNodes));
  }
  const { encoder } = options;
  if (encoding.encoder && !encoder) throw new Error('This encoding needs its encoder.');
  const photos =
    encoder &&
    encoding.image &&
    (await (await import('./encoder/embed-photos.js')).embedPhotos(source, encoder, options));
  const encoded = encodeTable(photos?.table ?? source, encoding, { ...options, withoutVectors: true });
  if (photos) return { ...encoded, data: { ...encoded.data, files: photos.write(encoded.table, encoded.data.inputs) } };
  if (!hasText(encoding)) return encoded;
  const { encodeText } = await import('./text/encode-text.js');
  encoded.notes.push(...(await encodeText(encoded.table, encoding, encoded.data.inputs, options)));
  return encoded;
}
