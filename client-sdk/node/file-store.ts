import { randomUUID } from 'node:crypto';
import { link, mkdir, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import { printable } from '../../shared/text.js';
import type { DeviceStore } from '../state/store.js';

const TEMP_FILE = /\.[\da-f-]{36}\.draft$/;
/** An older temporary file was left by a crash; a younger one may be another process's. */
const TEMP_FILE_MAX_AGE_MS = 600_000;

/** One file for each record, readable by its owner alone. */
export class FileStore implements DeviceStore {
  private constructor(private readonly folder: string) {}

  static async open(folder: string): Promise<FileStore> {
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      for (const name of await readdir(folder)) if (TEMP_FILE.test(name)) await removeIfStale(join(folder, name));
    } catch (error) {
      throw fileError('write', folder, codeOf(error) === 'EEXIST' ? new Error('it is a file, not a folder') : error);
    }
    return new FileStore(folder);
  }

  async read(name: string): Promise<Uint8Array | undefined> {
    try {
      return await readFile(join(this.folder, name));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw fileError('read', join(this.folder, name), error);
    }
  }

  write(name: string, bytes: Uint8Array): Promise<void> {
    return this.writeAtomically(name, bytes, rename);
  }

  create(name: string, bytes: Uint8Array): Promise<void> {
    return this.writeAtomically(name, bytes, async (temp, path) => {
      try {
        await link(temp, path);
      } catch (error) {
        // Some file systems, such as FAT, have no links.
        if (codeOf(error) !== 'EEXIST' && (await this.read(name)) === undefined) await rename(temp, path);
      }
    });
  }

  locate(name: string): string {
    return printable(join(this.folder, name));
  }

  private async writeAtomically(name: string, bytes: Uint8Array, move: typeof rename): Promise<void> {
    const path = join(this.folder, name);
    const temp = `${path}.${randomUUID()}.draft`;
    try {
      const file = await open(temp, 'wx', 0o600);
      try {
        await file.writeFile(bytes);
        await file.sync();
      } finally {
        await file.close();
      }
      await move(temp, path);
      await syncFolder(this.folder);
    } catch (error) {
      throw fileError('write', path, error);
    } finally {
      await rm(temp, { force: true }).catch(() => undefined);
    }
  }
}

async function removeIfStale(path: string): Promise<void> {
  const found = await stat(path).catch(() => undefined);
  if (found !== undefined && Date.now() - found.mtimeMs > TEMP_FILE_MAX_AGE_MS) await rm(path, { force: true });
}

/** Makes a new name survive a power cut, on the systems that allow it. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder, 'r').catch(() => undefined);
  await handle?.sync().catch(() => undefined);
  await handle?.close();
}
