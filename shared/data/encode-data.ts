import { SteelyardError } from '../errors.js';
import type { OpenFile } from '../files.js';
import { sizeOf } from '../math/shapes.js';
import type { Dataset } from './dataset.js';
import { type EncodeOptions, encodeRows } from './encode.js';
import { type Encoding, encodingColumns } from './encoding.js';
import type { GraphData } from './graph/read.js';
import type { PhotoData } from './photos/source.js';
import { readTable, type Source, type TableData, tableFrom } from './read.js';
import type { Table } from './table.js';

/** What a program holds or, where there are files, `{ path }`. Typed inputs need labels only for training. */
export type RawData =
  TableData | PhotoData | GraphData | readonly string[] | { readonly path: Source } | { readonly inputs: Float32Array };

export interface EncodeDataOptions extends EncodeOptions {
  /** Absent where there are no files. */
  readonly open?: OpenFile;
  readonly onNote?: (note: string) => void;
  /** Gets the table of the rows that were kept. */
  readonly onTable?: (table: Table) => void;
}

/** Adds placeholder labels to typed inputs, because the table reader counts rows by their labels. */
function withLabels(data: RawData, { image, columns, labels: several }: Encoding): RawData {
  const { inputs, labels }: { inputs?: unknown; labels?: unknown } = Object(data);
  if (!(inputs instanceof Float32Array) || labels !== undefined) return data;
  const width = image ? sizeOf(image.shape) : columns.length;
  if (inputs.length % width === 0)
    return { inputs, labels: new Float32Array((inputs.length / width) * (several?.length ?? 1)) };
  throw new SteelyardError(`The data has ${inputs.length} inputs, which do not make rows of ${width}.`);
}

/** Where text is the only input, a prediction may take the texts themselves. */
function withColumn(data: RawData, { features: [only, other] }: Encoding): RawData {
  if (!Array.isArray(data) || only?.kind !== 'text' || other) return data;
  return data.map((row: unknown) => (typeof row === 'string' ? { [only.name]: row } : row)) as RawData;
}

async function readData(data: RawData, encoding: Encoding, open?: OpenFile): Promise<Table> {
  const hints = { columns: encodingColumns(encoding), labels: encoding.labels?.map(({ name }) => name) };
  if (encoding.graph) return (await import('./graph/read.js')).readGraph(data, open, hints);
  const { path, name }: { path?: Source; name?: unknown } = Object(data);
  if (typeof (Object(path).images ?? path) !== 'string' || data instanceof Blob) {
    return tableFrom(data as TableData, typeof name === 'string' ? name : 'The data', hints);
  }
  if (open === undefined) throw new SteelyardError('A page cannot read a path. Pass a File or its text.');
  return readTable(path as Source, open, hints);
}

/** Reads and encodes data under a stored encoding: for a device's rows, and for every prediction and evaluation. */
export async function encodeData(raw: RawData, encoding: Encoding, options: EncodeDataOptions = {}): Promise<Dataset> {
  const isLabelled = options.labels !== 'ignored';
  const mayBePhotos = encoding.image || Object(raw)[0] instanceof Blob;
  const photos =
    mayBePhotos &&
    (await (await import('./photos/read.js')).readPhotosLike(raw, encoding, isLabelled, options.onEncoding));
  const table =
    photos ||
    (await readData(isLabelled ? raw : withLabels(withColumn(raw, encoding), encoding), encoding, options.open));
  const { data, notes, table: kept } = await encodeRows(table, encoding, options);
  options.onTable?.(kept);
  for (const note of notes) options.onNote?.(note);
  return data;
}
