import { type RunContextOptions, readTableLike } from '../../server/run/context.js';
import type { Dataset } from '../../shared/data/dataset.js';
import { type Encoding, encodingColumns, type Table } from '../../shared/data/index.js';
import { nameKey } from '../../shared/data/names.js';
import { SteelyardError } from '../../shared/errors.js';
import { printable, quoted, quotedList } from '../../shared/text.js';
import { allocateShared } from '../shared-memory.js';
import { type ClientFile, type ClientListing, noClientNote, noTableError, twoFilesError } from './client-files.js';

/** A folder of many would otherwise get a note for each. */
const MAX_NOTES_ON_OTHERS = 20;

/** The table in a file that may hold something else, or the reason why it is no client's table. */
async function tryTable(path: string, encoding: Encoding): Promise<Table | string> {
  try {
    const table = await readTableLike(path, encoding);
    const present = new Set(table.columns.map((column) => nameKey(column.name)));
    const wanted = encodingColumns(encoding);
    const lacking = wanted.filter((name) => !present.has(nameKey(name)));
    const fits = lacking.length <= wanted.length / 2 || (table.legacy && present.size >= wanted.length);
    return fits ? table : `it is no table with the columns ${quotedList(lacking, 5)}.`;
  } catch (error) {
    if (!(error instanceof SteelyardError)) throw error;
    return error.message.replace(`${printable(path)} `, 'it ').replace(`${printable(path)}, `, '');
  }
}

function joinDatasets(parts: readonly Dataset[]): Dataset {
  if (parts.length === 1) return parts[0];
  const joined = (key: 'inputs' | 'labels'): Float32Array => {
    const all = allocateShared(parts.reduce((total, part) => total + part[key].length, 0));
    let offset = 0;
    for (const { [key]: values } of parts) {
      all.set(values, offset);
      offset += values.length;
    }
    return all;
  };
  const labels = joined('labels');
  const groupNames = [...new Set(parts.flatMap((part) => part.groupNames ?? []))];
  const indices = new Map(groupNames.map((name, index) => [name, index]));
  const groups = parts.flatMap((part) =>
    Array.from(part.groups ?? [], (i) => indices.get(part.groupNames?.[i] ?? '') ?? 0),
  );
  return {
    ...parts[0],
    rows: parts.reduce((total, { rows }) => total + rows, 0),
    inputs: joined('inputs'),
    labels,
    ...(parts[0].groups && { groups: Int32Array.from(groups), groupNames }),
    ...(parts[0].rowIds && { rowIds: parts.flatMap((part) => part.rowIds ?? []) }),
  };
}

/** Reads each client's rows, and gives a note for everything in the folder that is no client. */
export async function readClients(
  folder: string,
  { files, others, notes }: ClientListing,
  encode: (table: Table) => Promise<Dataset>,
  encoding: Encoding,
  { onNote, onEncoding }: Pick<RunContextOptions, 'onNote' | 'onEncoding'>,
): Promise<Map<string, Dataset>> {
  const leftOut = [...notes];
  for (const path of others.slice(0, MAX_NOTES_ON_OTHERS)) {
    const table = await tryTable(path, encoding);
    leftOut.push(
      noClientNote(path, typeof table === 'string' ? table : 'to use it, give it an extension such as .csv.'),
    );
  }
  const more = others.slice(MAX_NOTES_ON_OTHERS);
  if (more.length > 0)
    leftOut.push(`These files lack a table's extension, such as .csv, and were left out too: ${quotedList(more)}.`);

  const clients = new Map<string, { file: ClientFile; data: Dataset }[]>();
  const inSubfolder = ({ name }: ClientFile): boolean => name.includes('/');
  for (const file of files) {
    const table = await (file.certain ? readTableLike(file.path, encoding, onEncoding) : tryTable(file.path, encoding));
    const parts = clients.get(file.id) ?? [];
    if (typeof table === 'string') leftOut.push(noClientNote(file.path, table));
    else if (parts.length > 0 && !(inSubfolder(file) && inSubfolder(parts[0].file)))
      throw twoFilesError(folder, file.id);
    else clients.set(file.id, [...parts, { file, data: await encode(table) }]);
  }
  if (clients.size === 0) throw noTableError(folder, leftOut);
  for (const note of leftOut) onNote?.(note);
  for (const [id, parts] of clients) {
    const names = parts.map(({ file }) => file.name);
    if (names.length > 1) onNote?.(`The client ${quoted(id)} has the rows of ${quotedList(names)}.`);
  }
  return new Map([...clients].map(([id, parts]) => [id, joinDatasets(parts.map(({ data }) => data))]));
}
