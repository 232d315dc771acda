import { existsSync } from 'node:fs';
import { link, mkdir, mkdtemp, readdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { writeRunFiles } from '../../server/run/folder.js';
import { loadTask } from '../../server/run/task-file.js';
import { SteelyardError } from '../../shared/errors.js';
import { quoted } from '../../shared/text.js';
import { listInputs } from '../compare/inputs.js';
import { type RunOutcome, runToOutcome } from '../compare/outcome.js';
import type { FetchContent } from './client-jobs.js';
import type { RemoteJob } from './jobs.js';

export interface RunResult {
  readonly outcome: RunOutcome;
  readonly files: Readonly<Record<string, Uint8Array>>;
}

function resolveInside(folder: string, name: string): string {
  const path = resolve(folder, name);
  if (path.startsWith(folder + sep)) return path;
  throw new SteelyardError(`The job names ${quoted(name)}, which is outside its own folder.`);
}

async function readFolder(folder: string): Promise<Record<string, Uint8Array>> {
  const files: Record<string, Uint8Array> = {};
  for (const name of await readdir(folder, { recursive: true })) {
    const path = join(folder, name);
    if ((await stat(path)).isFile()) files[name.replaceAll(sep, '/')] = await readFile(path);
  }
  return files;
}

/** Runs whole simulations in a worker thread. Each file is fetched once, and kept on disk until the worker stops. */
export class RunJobs {
  constructor(
    private readonly fetch: FetchContent,
    private readonly cacheFolder: string,
  ) {}

  async run({ files, engine }: Extract<RemoteJob, { kind: 'run' }>): Promise<RunResult> {
    const folder = await mkdtemp(join(this.cacheFolder, 'job-'));
    try {
      for (const [name, hash] of Object.entries(files)) await this.linkFile(hash, resolveInside(folder, name));
      const task = await loadTask(join(folder, 'task.json'));
      for (const { path } of (await listInputs(task)).files) resolveInside(folder, path);
      const out = join(folder, 'out');
      const outcome = await runToOutcome(task, { ...engine, out, workers: 1, onNote: () => undefined });
      return { outcome, files: 'trace' in outcome ? await readFolder(out) : {} };
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  private async linkFile(hash: string, path: string): Promise<void> {
    const cached = join(this.cacheFolder, hash);
    if (!existsSync(cached)) await writeRunFiles(this.cacheFolder, new Map([[hash, await this.fetch(hash)]]));
    await mkdir(dirname(path), { recursive: true });
    await link(cached, path);
  }
}
