import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BIN = join(ROOT, 'dist/cli/main.js');

/** Starts a process inside a test, and ends it with the test. */
export function startProcess(command: string, args: string[], { cwd = ROOT, env = {} as Record<string, string> } = {}) {
  // So that `node`, and a script that asks for it, is the one under test.
  const PATH = [join(cwd, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(delimiter);
  const child = spawn(command, args, { cwd, env: { ...process.env, PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
      child.emit('output');
    });
  }
  const exited = new Promise<{ code: number | null; stdout: string; stderr: string }>((resolve) =>
    child.on('close', (code) => resolve({ code, ...output })),
  );
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });

  /** Resolves once either stream has shown the pattern. */
  const printed = (pattern: RegExp) =>
    new Promise<RegExpMatchArray>((resolve, reject) => {
      const look = () => {
        const match = `${output.stdout}\n${output.stderr}`.match(pattern);
        if (match) resolve(match);
        else child.once('output', look);
      };
      look();
      exited.then(() => reject(new Error(`Exited without printing ${pattern}:\n${output.stderr}`)));
    });
  return { child, output, exited, printed };
}

export const startCli = (args: string[], options?: Parameters<typeof startProcess>[2]) =>
  startProcess(process.execPath, [BIN, ...args], options);

export const runCli = (...parameters: Parameters<typeof startCli>) => startCli(...parameters).exited;

export function savedWeights(runFolder: string) {
  return new Float32Array(new Uint8Array(readFileSync(join(runFolder, 'model/weights.bin'))).buffer);
}
