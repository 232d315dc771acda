/** The processes of a trial. It has a PID namespace of its own, so /proc lists only those, and all end with this one. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';

/** Reading a process's pages takes CPU from the trial, so it gets no more than this share of one core. */
const SAMPLING_SHARE = 0.03;
const LEAST_SAMPLING_MS = 50;

/** Its output is also added to `<name>.log`. */
export class Program {
  readonly exited: Promise<number | null>;
  private readonly child: ChildProcess;
  private readonly listeners: ((line: string) => void)[] = [];

  constructor(
    private readonly name: string,
    [command, ...args]: readonly string[],
    env: NodeJS.ProcessEnv = {},
  ) {
    const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        appendFileSync(`${name}.log`, `${line}\n`);
        for (const listener of this.listeners) listener(line);
      });
    }
    this.child = child;
    this.exited = once(child, 'close').then(([code]) => code);
  }

  onLine(listener: (line: string) => void): this {
    this.listeners.push(listener);
    return this;
  }

  printed(pattern: RegExp): Promise<void> {
    return new Promise((resolve, reject) => {
      this.onLine((line) => pattern.test(line) && resolve());
      this.exited.then(() => reject(this.failure()), reject);
    });
  }

  async succeeded(): Promise<void> {
    if ((await this.exited) !== 0) throw this.failure();
  }

  async kill({ descendants }: { readonly descendants: boolean }): Promise<void> {
    const doomed = [Number(this.child.pid)];
    const parents = descendants ? await fieldOfEach('status', 'PPid') : [];
    for (const pid of doomed) for (const [other, parent] of parents) if (parent === pid) doomed.push(other);
    for (const pid of doomed) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended by itself.
      }
    }
    await this.exited;
  }

  private failure(): Error {
    return new Error(`${this.name} has failed. See ${process.cwd()}/${this.name}.log.`);
  }
}

async function fieldOfEach(file: string, field: string): Promise<[pid: number, value: number][]> {
  const found: [number, number][] = [];
  for (const pid of (await readdir('/proc')).map(Number).filter((pid) => pid > 0 && pid !== process.pid)) {
    const text = await readFile(`/proc/${pid}/${file}`, 'utf8').catch(() => '');
    found.push([pid, Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0)]);
  }
  return found;
}

/** The highest sum of the proportional set sizes of all other processes, until `work` settles. */
export async function peakMemory(work: Promise<unknown>): Promise<number> {
  let [peak, isDone] = [0, false];
  const done = work.finally(() => {
    isDone = true;
  });
  while (!isDone) {
    const before = process.cpuUsage();
    const sizes = await fieldOfEach('smaps_rollup', 'Pss');
    peak = Math.max(peak, 1024 * sizes.reduce((total, [, kilobytes]) => total + kilobytes, 0));
    const { user, system } = process.cpuUsage(before);
    await Promise.race([done, setTimeout(Math.max(LEAST_SAMPLING_MS, (user + system) / 1000 / SAMPLING_SHARE))]);
  }
  await done;
  return peak;
}
