import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Accelerator, Backend, Tfjs } from '../../shared/engines/accelerator.js';
import { messageOf } from '../../shared/errors.js';
import { hasHardwareAdapter, openWebgpu } from './webgpu.js';

const require: NodeJS.Require = createRequire(import.meta.url);

/**
 * The native binding throws "Invalid TF_Status: <code>", then TensorFlow's message. Code 8 is RESOURCE_EXHAUSTED; a
 * copy to a full GPU and CUDA's own libraries report under other codes.
 */
const OUT_OF_MEMORY = /Invalid TF_Status: (8\b|.*(Dst tensor is not initialized|out.of.memory|ALLOC_FAILED))/is;

/** Kept referenced, because Dawn shuts down when this is garbage-collected, even while a device is in use. */
let dawn: GPU | undefined;

function isInstalled(name: string): boolean {
  try {
    require.resolve(name);
    return true;
  } catch {
    return false;
  }
}

function checkInstalled(name: string): void {
  if (!isInstalled(name)) throw new Error(`the package ${name} is not installed. Run: npm install ${name}`);
}

function loadFailure(name: string, cause: unknown): Error {
  const [reason] = messageOf(cause).split('\n');
  const advice = `Run: npm rebuild ${name}, or use the wasm engine.`;
  return new Error(`the package ${name} is installed but does not load (${reason.trim()}). ${advice}`, { cause });
}

/** Linux shows its GPUs as devices, which spares loading a driver to learn that there is none. */
function mayHaveCuda(): boolean {
  return process.platform === 'win32' || existsSync('/dev/nvidiactl') || existsSync('/dev/dxg');
}

function mayHaveGpu(): boolean {
  if (process.platform !== 'linux' || mayHaveCuda()) return true;
  return existsSync('/dev/dri') && readdirSync('/dev/dri').some((name) => name.startsWith('renderD'));
}

async function loadDawn(): Promise<GPU> {
  // Not a literal, so that a bundler leaves the optional package alone.
  const name = 'webgpu';
  checkInstalled(name);
  try {
    const { create, globals }: { create(flags: string[]): GPU; globals: object } = await import(name);
    for (const [key, value] of Object.entries(globals)) if (!(key in globalThis)) Reflect.set(globalThis, key, value);
    dawn ??= create([]);
    return dawn;
  } catch (cause) {
    throw loadFailure(name, cause);
  }
}

/** A lasting `navigator` would make other libraries take Node for a browser. */
function withNavigator<Made>(make: () => Made, gpu: GPU): Made {
  const found = Object.getOwnPropertyDescriptor(globalThis, 'navigator');
  Object.defineProperty(globalThis, 'navigator', { value: { gpu }, configurable: true });
  try {
    return make();
  } finally {
    if (found) Object.defineProperty(globalThis, 'navigator', found);
    else Reflect.deleteProperty(globalThis, 'navigator');
  }
}

async function detectWebgpu(): Promise<'gpu' | undefined> {
  if (!mayHaveGpu()) return undefined;
  return (await loadDawn().then(hasHardwareAdapter, () => false)) ? 'gpu' : undefined;
}

/** The native bindings call two functions that Node 23 dropped. */
function restoreUtil(): void {
  const util: Record<string, unknown> = require('node:util');
  util.isNullOrUndefined ??= (value: unknown): boolean => value === null || value === undefined;
  util.isArray ??= Array.isArray;
}

function native(name: string, device: () => 'gpu' | 'cpu'): Accelerator {
  const packageName = `@tensorflow/${name}`;
  const open = async (tfjs: Tfjs): Promise<Backend> => {
    checkInstalled(packageName);
    restoreUtil();
    try {
      // Both packages register one name, and must not be loaded together.
      if (!tfjs.findBackendFactory('tensorflow')) require(packageName);
      if (!tfjs.findBackend('tensorflow')) throw new Error('its native library did not start');
    } catch (cause) {
      throw loadFailure(packageName, cause);
    }
    let fault: string | undefined;
    const onError = (message: string): void => {
      if (OUT_OF_MEMORY.test(message)) fault ??= 'it ran out of memory';
    };
    return { name: 'tensorflow', isRemote: false, fault: () => fault, onError };
  };
  return { name, tfjsName: 'tensorflow', detect: async () => (isInstalled(packageName) ? device() : undefined), open };
}

export const accelerators: readonly Accelerator[] = [
  native('tfjs-node-gpu', () => (mayHaveCuda() ? 'gpu' : 'cpu')),
  native('tfjs-node', () => 'cpu'),
  {
    name: 'webgpu',
    tfjsName: 'webgpu',
    detect: detectWebgpu,
    open: (tfjs) => openWebgpu(tfjs, loadDawn, withNavigator),
  },
];
