import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { listFolder } from '#photos';
import { takesGraph } from '../../server/run/graphs.js';
import { isFolder } from '../../server/run/photos.js';
import { clientIdOf } from '../../shared/data/formats/endings.js';
import { isImageName } from '../../shared/data/photos/paths.js';
import { SteelyardError } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import type { Task } from '../../shared/task/task.js';
import { compareText, printable, quoted, quotedList } from '../../shared/text.js';

/** These endings say that a file is a table. A .txt or .json file may as well hold notes or settings. */
const CERTAIN_TABLE = /\.(csv|tsv|jsonl|ndjson)(\.gz)?$/i;
/** What operating systems, version control, Spark and open spreadsheets leave in a folder. */
const LITTER =
  /^(\.DS_Store|\._.*|__MACOSX|Icon\r|Thumbs\.db|desktop\.ini|\.directory|\.git.*|~\$.*|\.~lock\..*|_SUCCESS|\..*\.crc)$/is;

export interface ClientFile {
  /** The client's id: the file's name without its ending, or the name of the subfolder that holds it. */
  readonly id: string;
  readonly path: string;
  /** Its path within the folder of clients, with forward slashes. */
  readonly name: string;
  /** A certain file must be a sound table. Any other counts only if it turns out to be one. */
  readonly certain: boolean;
}

export interface ClientListing {
  readonly files: ClientFile[];
  /** Files whose ending is not that of a table. */
  readonly others: string[];
  /** A note for everything else that is left out. */
  readonly notes: string[];
}

export function noClientNote(path: string, reason: string): string {
  return `${printable(path)} was left out of the clients: ${reason}`;
}

export function noTableError(folder: string, notes: readonly string[]): SteelyardError {
  const problem = `${printable(folder)} has no .csv, .xlsx, .parquet or other table: each client needs one.`;
  return new SteelyardError([problem, ...notes].join(' '));
}

export function twoFilesError(folder: string, id: string): SteelyardError {
  return new SteelyardError(`${printable(folder)} has two files for the client ${quoted(id)}.`);
}

/**
 * Sorts everything under a folder of clients by its name alone, so that every machine gets the same listing. Where the
 * validation set is a folder, of photos or of a graph's tables, so is each client.
 */
export async function listClientFiles(
  folder: string,
  task: Pick<Task, 'validation' | 'test' | 'objective'>,
): Promise<ClientListing> {
  const listing: ClientListing = { files: [], others: [], notes: [] };
  const skip = (path: string, reason: string): void => void listing.notes.push(noClientNote(path, reason));
  const realPathOf = (path: unknown): Promise<string | undefined> => realpath(String(path)).catch(() => undefined);
  const heldOut = await Promise.all([task.validation, task.test].filter(Boolean).map(realPathOf));
  const hasFolders = isFolder(task.validation);
  const content = takesGraph(task) ? 'graph' : 'photos';
  const isContent = content === 'graph' ? (name: string) => /^(nodes|edges)$/i.test(clientIdOf(name)) : isImageName;

  const visit = async (parts: readonly string[], ancestors: readonly (string | undefined)[]): Promise<void> => {
    const path = join(folder, ...parts);
    const name = parts.at(-1) ?? '';
    const top = parts.length === 0;
    const certain = !hasFolders && parts.length === 1 && CERTAIN_TABLE.test(name);
    if (LITTER.test(name)) return;
    if (name.startsWith('.')) return skip(path, 'it is hidden.');
    try {
      const [stats, real] = [await stat(path), await realPathOf(path)];
      if (top || stats.isDirectory()) {
        if (ancestors.includes(real)) return skip(path, 'it links to a folder that holds it.');
        const names = (await readdir(path)).sort(compareText);
        if (!top && names.every((other) => LITTER.test(other))) return skip(path, 'the folder is empty.');
        if (!top && names.includes('summary.json') && names.includes('model')) return skip(path, 'it is a run folder.');
        if (top || !hasFolders) for (const other of names) await visit([...parts, other], [...ancestors, real]);
        else if (heldOut.includes(real)) skip(path, 'it is the validation or test folder.');
        else if ((await listFolder(path))?.some((file) => isContent(file.name))) {
          listing.files.push({ id: name, path, name, certain: true });
        } else skip(path, `it holds no ${content}.`);
      } else if (hasFolders) listing.others.push(path);
      else if (!certain && !stats.isFile()) skip(path, 'it is not a regular file.');
      else if (!certain && heldOut.includes(real)) skip(path, 'it is the validation or test file.');
      else if (clientIdOf(name) === name && name.includes('.')) listing.others.push(path);
      else
        listing.files.push({
          id: parts.length > 1 ? parts[0] : clientIdOf(name),
          path,
          name: parts.join('/'),
          certain,
        });
    } catch (error) {
      if (top || certain) throw fileError('read', path, error);
      skip(path, fileError('read', name, error).message);
    }
  };
  await visit([], []);
  if (hasFolders) {
    const loose = listing.others.splice(0).map((path) => basename(path));
    if (loose.length > 0)
      listing.notes.push(`Files outside the clients' folders were left out: ${quotedList(loose, 5)}.`);
    if (listing.files.length > 0) return listing;
    const problem = `${printable(folder)} has no subfolder ${content === 'graph' ? 'with a graph' : 'of photos'}: each client needs one. To split one folder, use --train.`;
    throw new SteelyardError([problem, ...listing.notes].join(' '));
  }

  // Beside north.csv, north.xlsx is most likely the file that it was exported from.
  const certainFiles = new Map<string, ClientFile>();
  for (const file of listing.files.filter(({ certain }) => certain)) {
    if (certainFiles.has(file.id)) throw twoFilesError(folder, file.id);
    certainFiles.set(file.id, file);
  }
  const files = listing.files.filter((file) => {
    const { path } = certainFiles.get(file.id) ?? file;
    if (path !== file.path) skip(file.path, `the client ${quoted(file.id)} is read from ${quoted(basename(path))}.`);
    return path === file.path;
  });
  return { ...listing, files };
}
