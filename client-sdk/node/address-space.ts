import { readFileSync } from 'node:fs';

const GB = 2 ** 30;

function numberIn(file: string, pattern: RegExp): number {
  try {
    return Number(readFileSync(file, 'utf8').match(pattern)?.[1]);
  } catch {
    return Number.NaN;
  }
}

/**
 * How many more worker threads fit under Linux's `ulimit -v`. It must be known beforehand, because V8 aborts the whole
 * process when it cannot reserve a thread's address space.
 */
export function threadsThatFit(): number {
  const limit = numberIn('/proc/self/limits', /^Max address space\s+(\d+)/m);
  const free = limit - 1024 * numberIn('/proc/self/status', /^VmSize:\s+(\d+)/m);
  if (Number.isNaN(free)) return Infinity;
  const reservesLittle = `${process.execArgv} ${process.env.NODE_OPTIONS}`.includes('--disable-wasm-trap-handler');
  // A thread takes about 1 GB and needs room to work. Its two WebAssembly memories may reserve 10 GB each.
  return Math.floor(free / ((reservesLittle ? 2 : 22) * GB));
}
