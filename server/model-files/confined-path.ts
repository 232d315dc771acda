import { realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, sep, win32 } from 'node:path';
import { SteelyardError } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import { quoted } from '../../shared/text.js';

/** The real path of a data file, which must be a plain file inside the model's folder. */
export async function confinedPath(modelPath: string, location: string): Promise<string> {
  const outside = new SteelyardError(
    `The model keeps weights in ${quoted(location)}, which is not a file in its folder. ` +
      'Copy the model and its data files, not links to them, into one folder.',
  );
  if (win32.isAbsolute(location) || location.split(/[/\\]/).includes('..')) throw outside;
  const given = join(dirname(modelPath), location);
  try {
    const path = await realpath(given);
    const inside = relative(await realpath(dirname(modelPath)), path);
    if (inside.split(sep)[0] === '..' || isAbsolute(inside) || !(await stat(path)).isFile()) throw outside;
    return path;
  } catch (error) {
    throw fileError('read', given, error);
  }
}
