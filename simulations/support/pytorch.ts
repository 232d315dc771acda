import { spawnSync } from 'node:child_process';
import { delimiter } from 'node:path';

export interface PyTorch {
  /** With its version. */
  readonly name: string;
  readonly python: string;
}

/** Each version among the interpreters in PYTHON, a list like PATH, or else among the usual ones. */
export function findPyTorch(): PyTorch[] {
  const found = new Map<string, PyTorch>();
  for (const python of process.env.PYTHON?.split(delimiter) ?? ['python3', '/usr/bin/python3']) {
    const { status, stdout } = spawnSync(python, ['-c', 'import torch; print(torch.__version__)'], {
      encoding: 'utf8',
    });
    const name = `PyTorch ${/\d+\.\d+/.exec(stdout)}`;
    if (status === 0 && !found.has(name)) found.set(name, { name, python });
  }
  return [...found.values()];
}
