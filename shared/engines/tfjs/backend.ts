import * as tf from '@tensorflow/tfjs';
import { accelerators } from '#accelerators';
import { messageOf, SteelyardError } from '../../errors.js';
import { suggest } from '../../suggest.js';
import { quoted } from '../../text.js';
import type { Accelerator, Backend } from '../accelerator.js';

/** A read from a lost WebGL context never resolves, so a pending read polls the device this often. */
const POLL_INTERVAL_MS = 100;

/** The device failed, or may have. The work can be done again elsewhere. */
export class BackendFailure extends SteelyardError {
  override readonly name: string = 'BackendFailure';
}

const opened: Map<Accelerator, Promise<Backend>> = new Map();

/** Runs synchronous `work`, then restores the global backend of TensorFlow.js, which belongs to the application. */
function restoringBackend<Result>(work: () => Result): Result {
  const engine = tf.engine();
  const found = ['backendName', 'backendInstance', 'profiler', 'pendingBackendInit'].map((key) => [
    key,
    Reflect.get(engine, key),
  ]);
  Reflect.set(engine, 'pendingBackendInit', null);
  try {
    return work();
  } finally {
    Object.assign(engine, Object.fromEntries(found));
  }
}

export function onBackend<Result>({ name }: Backend, work: () => Result): Result {
  return restoringBackend(() => {
    // It takes effect at once, since the backend is ready.
    if (tf.getBackend() !== name) void tf.setBackend(name);
    return work();
  });
}

function registeredBackend(name: string): Backend {
  const instance = tf.findBackend(name);
  if (!instance) {
    throw new SteelyardError(`The backend ${quoted(name)} is not ready. Call await tf.setBackend(...) for it first.`);
  }
  // Silences the advertisement that the cpu backend prints in Node.
  if (name === 'cpu') Reflect.set(instance, 'firstUse', false);
  return { name, isRemote: false, fault: () => undefined };
}

export function cpuBackend(): Backend {
  return registeredBackend('cpu');
}

export function openAccelerator(accelerator: Accelerator): Promise<Backend> {
  const backend =
    opened.get(accelerator) ??
    restoringBackend(() => accelerator.open(tf)).catch((cause: unknown) => {
      opened.delete(accelerator);
      throw new SteelyardError(`The ${accelerator.name} backend cannot start: ${messageOf(cause)}`, { cause });
    });
  opened.set(accelerator, backend);
  return backend;
}

export async function namedBackend(name: string): Promise<Backend> {
  const registered = tf.engine().backendNames();
  const accelerator = accelerators.find((candidate) => candidate.name === name);
  if (accelerator) return openAccelerator(accelerator);
  if (registered.includes(name)) return registeredBackend(name);
  const providers = accelerators.filter(({ tfjsName }) => tfjsName === name);
  for (const provider of providers) if (await provider.detect()) return openAccelerator(provider);
  if (providers.length > 0) return openAccelerator(providers[0]);
  const names = [...new Set([...accelerators.map((candidate) => candidate.name), ...registered])];
  throw new SteelyardError(`There is no backend ${quoted(name)} on this platform. ${suggest(name, names)}`);
}

/** The application's current backend; without one, a native library if it is installed, or else `cpu`. */
export async function defaultBackend(onNote: (note: string) => void): Promise<Backend> {
  const current: string | undefined = tf.getBackend();
  // The wasm backend of TensorFlow.js lacks the gradients of convolutions.
  if (current === 'wasm') return cpuBackend();
  const skip = (error: unknown): undefined => void onNote(messageOf(error));
  if (current) return (await namedBackend(current).catch(skip)) ?? cpuBackend();
  for (const native of accelerators.filter(({ tfjsName }) => tfjsName === 'tensorflow')) {
    const backend = (await native.detect()) && (await openAccelerator(native).catch(skip));
    if (backend) return backend;
  }
  return cpuBackend();
}

export function checkHealth(backend: Backend): void {
  const fault = backend.fault();
  if (fault !== undefined) throw new BackendFailure(fault);
}

/** Runs `compute` on the backend and fetches its results. No tensor outlives the call. */
export async function computeOn(backend: Backend, compute: () => tf.Tensor[]): Promise<Float32Array[]> {
  let results: tf.Tensor[] = [];
  let watch: ReturnType<typeof setInterval> | undefined;
  try {
    checkHealth(backend);
    const reads = onBackend(backend, () => {
      results = tf.tidy(compute);
      return Promise.all(results.map((result) => result.data<'float32'>()));
    });
    const lost = new Promise<[]>((resolve) => {
      if (backend.isRemote) watch = setInterval(() => backend.fault() !== undefined && resolve([]), POLL_INTERVAL_MS);
    });
    const values = await Promise.race([reads, lost]);
    checkHealth(backend);
    return values;
  } catch (cause) {
    backend.onError?.(messageOf(cause));
    const fault = backend.fault() ?? (backend.isRemote ? messageOf(cause) : undefined);
    throw fault === undefined ? cause : new BackendFailure(fault, { cause });
  } finally {
    clearInterval(watch);
    tf.dispose(results);
  }
}

/** The gradient of a scalar, with zeros for what it does not depend on. */
export function gradientsOf(scalar: () => tf.Tensor, xs: tf.Tensor[]): tf.Tensor[] {
  const engine = tf.engine();
  try {
    const { grads } = engine.gradients(scalar, xs, undefined, true);
    return xs.map((x, index) => grads[index] ?? tf.zeros(x.shape));
  } catch (error) {
    // After an error, TensorFlow.js leaks the tensors that it saved for the backward pass.
    for (const { saved } of engine.state.activeTape ?? []) tf.dispose(saved);
    throw error;
  }
}
