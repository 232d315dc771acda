// What only some graphs need. It comes by dynamic import, which keeps it out of the page of a plain task.
import { availableThreads, startThread } from '#threads';
import type { Graph } from '../../../model/graph/operations.js';
import { roundUp } from '../arena.js';
import { decodeBinary, instantiateKernels, kernelCompiler } from '../kernels.js';
import { multiplyAddsPerRow } from '../plain-graph.js';
import type { ExtendedKernels, ThreadedKernels } from './kernels.js';
import { splitKernels } from './split-kernels.js';
import { Threads, WORKSPACE_BYTES } from './threads.js';
import { TILE_BYTES } from './winograd.js';

export { extrasOf } from './extras.js';

export interface ThreadOptions {
  readonly threads?: number;
  readonly onNote?: (note: string) => void;
}

/** Unless told otherwise, a model takes this many threads if a row costs it this many multiply-adds. */
const DEFAULT_THREADS = 4;
const THREADED_COST = 10_000_000;
/** In pages, as scripts/build-kernels.ts declares them. */
const MEMORY_LIMITS = { initial: 1, maximum: 65536 };
/** The binary's import of its memory. The byte after it holds the flags of its limits. */
const MEMORY_IMPORT = '\x03env\x06memory\x02';
const SHARED_FLAG = 2;

const load = async (): Promise<string> => (await import('../extended.generated.js')).KERNELS;
const compile = kernelCompiler(async () => decodeBinary(await load()));
/** The same code serves threads, but must declare that its memory is shared. */
const compileShared = kernelCompiler(async () => {
  const binary = await load();
  const bytes = decodeBinary(binary);
  bytes[binary.indexOf(MEMORY_IMPORT) + MEMORY_IMPORT.length] |= SHARED_FLAG;
  return bytes;
});

/** Ends the threads of a network that was dropped without being disposed of. */
const abandoned = new FinalizationRegistry<Threads<ExtendedKernels>>((threads) => threads.stop());

async function instantiate(count: number, onNote: ThreadOptions['onNote']): Promise<ThreadedKernels> {
  const shared = count > 1;
  const compileModule = shared ? compileShared : compile;
  const kernels = (await instantiateKernels(compileModule, { ...MEMORY_LIMITS, shared })) as ExtendedKernels;
  const tileBlocks = roundUp(kernels.scratchEnd(), 64);
  const workspaceOf = (thread: number): number => tileBlocks + TILE_BYTES + thread * WORKSPACE_BYTES;
  const threads = new Threads(kernels);
  const threaded = {
    ...kernels,
    ...(shared && splitKernels(threads)),
    threads,
    tileBlocks,
    scratchEnd: () => workspaceOf(count),
  };
  kernels.setWorkspace(workspaceOf(0));
  if (shared) {
    const workspaces = Array.from({ length: count - 1 }, (_, i) => workspaceOf(i + 1));
    await threads.start(await compileModule(), workspaces, startThread, onNote);
    abandoned.register(threaded, threads);
  }
  return threaded;
}

export async function instantiateExtendedKernels(graph: Graph, options: ThreadOptions): Promise<ThreadedKernels> {
  const { threads, onNote } = options;
  const { cores, limit } = availableThreads();
  const wanted = threads ?? (multiplyAddsPerRow(graph) < THREADED_COST ? 1 : Math.min(cores, DEFAULT_THREADS));
  const count = Math.min(wanted, limit);
  if (threads && count < threads) onNote?.(`The wasm engine can have ${count} of the ${threads} threads here.`);
  // A device may refuse a shared memory, whose maximum is reserved at once, and still grant a plain one.
  return count > 1 ? instantiate(count, onNote).catch(() => instantiate(1, onNote)) : instantiate(1, onNote);
}
