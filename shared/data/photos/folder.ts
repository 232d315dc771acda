// The files of a folder as a table with a row for each photo, whose pixels are not decoded yet.
import { readPhotoFile } from '#photos';
import { SteelyardError } from '../../errors.js';
import { fileError } from '../../files.js';
import { compareText, printable, quoted, quotedList } from '../../text.js';
import { resolveCodePage } from '../code-page.js';
import { type Column, ColumnBuilder } from '../column.js';
import { checkLimit } from '../limits.js';
import { nameKey } from '../names.js';
import { tableFrom } from '../read.js';
import { findColumn, MATRIX_LABEL, requireColumn, storedRow, subsetTable, type Table, textAt } from '../table.js';
import { folderClasses, isImageName, isLitter, isMetadataName } from './paths.js';
import type { PhotoFile } from './source.js';

export const FILE_COLUMN = 'file_name';
const SPLIT = /^(train|training|val|valid|validation|dev|test|testing)$/i;

export interface FolderHints {
  /** The name that the task has for the labels, which class folders then take. */
  readonly label?: string;
  /** Where a photo has several labels, which only metadata can give. */
  readonly labels?: readonly string[];
  readonly classes?: readonly string[];
  readonly codePage?: string;
  /** Gives a row for every photo, wherever it lies, and reads no metadata. */
  readonly isUnlabelled?: boolean;
}

export function textColumn(name: string, cells: readonly string[]): Column {
  const column = new ColumnBuilder(name);
  for (const cell of cells) column.add(cell);
  return column.finish();
}

function leftOut(name: string, what: string, files: readonly string[]): string[] {
  return files.length > 0 ? [`${name}: ${what} were left out: ${quotedList(files, 5)}.`] : [];
}

/** Where classes have the same subfolders, those may be the classes, and the folders above them sites or splits. */
function repeatedFolderNotes(name: string, paths: readonly string[], labels: readonly string[]): string[] {
  const classesBySubfolder = new Map<string, Set<string>>();
  for (const [i, path] of paths.entries()) {
    const parent = path.split('/').at(-2) ?? '';
    if (parent !== labels[i])
      classesBySubfolder.set(parent, (classesBySubfolder.get(parent) ?? new Set<string>()).add(labels[i]));
  }
  const repeated = [...classesBySubfolder].filter(([, classes]) => classes.size > 1).map(([subfolder]) => subfolder);
  if (repeated.length < 2) return [];
  return [
    `${name}: the classes are taken to be ${quotedList([...new Set(labels)].filter(Boolean), 5)}. If they are ` +
      `${quotedList(repeated, 5)}, give the folder that holds those.`,
  ];
}

function tableOfClassFolders(name: string, files: readonly PhotoFile[], hints: FolderHints): Table {
  const paths = files.map((file) => file.name);
  const table = { name, rows: files.length, columns: [textColumn(FILE_COLUMN, paths)], photos: { files }, notes: [] };
  if (hints.isUnlabelled) return table;
  if (hints.labels) {
    const columns = quotedList([FILE_COLUMN, ...hints.labels]);
    throw new SteelyardError(`Photos with several labels need a metadata.csv in ${name}, with the columns ${columns}.`);
  }
  const known = new Set(hints.classes?.map(nameKey));
  const isClass = (folder: string): boolean => known.has(nameKey(folder));
  const labels = folderClasses(paths, isClass);
  const folders = [...new Set(labels)].filter(Boolean);
  if (folders.length === 0) {
    throw new SteelyardError(
      `The photos of ${name} have no labels. Put them in a folder for each class, or beside a metadata.csv with ` +
        `the columns "${FILE_COLUMN}" and ${quoted(hints.label ?? MATRIX_LABEL)}.`,
    );
  }
  if (folders.every((folder) => SPLIT.test(folder) && !isClass(folder)) && folders.length > 1) {
    throw new SteelyardError(
      `${name} holds ${quotedList(folders)}, which look like parts of a data set, not classes. Give one of them.`,
    );
  }
  const notes = known.size === 0 ? repeatedFolderNotes(name, paths, labels) : [];
  return { ...table, columns: [...table.columns, textColumn(hints.label ?? MATRIX_LABEL, labels)], notes };
}

async function readMetadata(name: string, { source }: PhotoFile): Promise<Table> {
  const hints = { columns: [FILE_COLUMN] };
  if (source instanceof Blob) return tableFrom(source, name, hints);
  try {
    if (!('path' in source)) throw new Error('it is not a file');
    const file = await readPhotoFile(source.path);
    checkLimit(name, 'bytes', file.size);
    return await tableFrom(new Blob([await file.read()]), name, hints);
  } catch (error) {
    throw fileError('read', name, error);
  }
}

/** Finds a file by a name as people write it. Only listed files are found, so no name leads out of the folder. */
function fileFinder(files: readonly PhotoFile[], base: string): (written: string) => PhotoFile | undefined {
  const exact = new Map(files.map((file) => [file.name, file]));
  const loose = new Map<string, PhotoFile | undefined>();
  for (const file of files) loose.set(nameKey(file.name), loose.has(nameKey(file.name)) ? undefined : file);
  return (written) => {
    const path = base + written.replaceAll('\\', '/').replace(/^(\.\/)+/, '');
    return exact.get(path) ?? loose.get(nameKey(path));
  };
}

/** Class folders name their labels "label". A metadata file with only one other column must mean that one. */
function withLabelColumn(table: Table, names: Column, label: string): Table {
  const others = table.columns.filter((column) => column !== names);
  if (label !== MATRIX_LABEL || others.length !== 1 || findColumn(table, label)) return table;
  const note = `${table.name}: the labels are taken from the column ${quoted(others[0].name)}.`;
  return { ...table, columns: [names, { ...others[0], name: label }], notes: [...table.notes, note] };
}

async function tableOfMetadata(
  name: string,
  metadata: PhotoFile,
  photos: readonly PhotoFile[],
  { labels = [], label = labels[0] ?? MATRIX_LABEL, classes = [], codePage }: FolderHints,
): Promise<Table> {
  const read = await readMetadata(`${name}/${printable(metadata.name)}`, metadata);
  const known = [label, ...labels, ...classes, ...photos.map((photo) => photo.name)];
  const { emptyRows: _empty, untrimmed: _untrimmed, ...table } = resolveCodePage(read, codePage, known);
  const column = requireColumn(table, FILE_COLUMN, 'to name the photos');
  const find = fileFinder(photos, metadata.name.slice(0, metadata.name.lastIndexOf('/') + 1));
  const files: PhotoFile[] = [];
  const [kept, absent]: [number[], string[]] = [[], []];
  for (let row = 0; row < table.rows; row++) {
    const file = find(textAt(table, column, row));
    if (file) files[storedRow(table, row)] = file;
    if (file) kept.push(row);
    else absent.push(textAt(table, column, row));
  }
  if (kept.length === 0) {
    throw new SteelyardError(
      `${table.name} names none of the photos beside it: it has ${quoted(absent[0])}, and the folder ` +
        `${quoted(photos[0].name)}. Write each path from the folder of that file, with its extension.`,
    );
  }
  const named = new Set(files);
  const unnamed = photos.filter((photo) => !named.has(photo)).map((photo) => photo.name);
  const notes = [
    ...table.notes,
    ...leftOut(table.name, 'rows whose photo is not in the folder', absent),
    ...leftOut(table.name, 'photos that it does not name', unnamed),
  ];
  return withLabelColumn({ ...subsetTable(table, kept), photos: { files }, notes }, column, label);
}

/** Reads `CLASS/photo.jpg`, or photos beside a `metadata.csv`. The order in which the files were listed does not matter. */
export async function tableOfFolder(name: string, listed: readonly PhotoFile[], hints: FolderHints): Promise<Table> {
  const files = listed
    .filter((file) => !isLitter(file.name))
    .sort((a, b) => compareText(a.name.normalize(), b.name.normalize()));
  const metadata = files.filter((file) => isMetadataName(file.name));
  // Scanners write DICOM files without an ending.
  const isImage = (file: PhotoFile): boolean => isImageName(file.name) || !/\.[^/]*$/.test(file.name);
  const photos = files.filter(isImage);
  const others = files.filter((file) => !isImage(file) && !metadata.includes(file)).map((file) => file.name);
  if (photos.length === 0 || (others.length > 0 && !photos.some((file) => isImageName(file.name)))) {
    const held = others.length > 0 ? ` It holds ${quotedList(others, 3)}: to read a table, name its file.` : '';
    throw new SteelyardError(`${name} is a folder without JPEG, PNG or WebP photos.${held}`);
  }
  if (metadata.length > 1 && !hints.isUnlabelled) {
    const names = quotedList(metadata.map((file) => file.name));
    throw new SteelyardError(`${name} holds ${names}. Give a folder with only one of them.`);
  }
  const table =
    metadata.length > 0 && !hints.isUnlabelled
      ? await tableOfMetadata(name, metadata[0], photos, hints)
      : tableOfClassFolders(name, photos, hints);
  return { ...table, notes: [...table.notes, ...leftOut(name, 'files that are not photos', others)] };
}
