import type { Backend, Tfjs } from '../../shared/engines/accelerator.js';
import { importOptional } from '../../shared/optional-package.js';

const SOFTWARE = /swiftshader|llvmpipe|lavapipe|softpipe|software|basic render|\bwarp\b/i;
/** A driver that does not answer in this time is taken to be absent. */
const PROBE_MS = 2000;
/** The limits that large tensors and the kernels of TensorFlow.js need raised. */
const LIMITS = [
  'maxBufferSize',
  'maxStorageBufferBindingSize',
  'maxComputeWorkgroupStorageSize',
  'maxComputeWorkgroupsPerDimension',
  'maxComputeWorkgroupSizeX',
  'maxComputeInvocationsPerWorkgroup',
] as const;

export function isSoftware(description: string): boolean {
  return SOFTWARE.test(description);
}

function requestAdapter(gpu: GPU): Promise<GPUAdapter | null> {
  return gpu.requestAdapter({ powerPreference: 'high-performance' });
}

export async function hasHardwareAdapter(gpu: GPU): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<null>((resolve) => {
    timer = setTimeout(resolve, PROBE_MS, null);
  });
  const adapter = await Promise.race([requestAdapter(gpu).catch(() => null), timeout]);
  clearTimeout(timer);
  if (!adapter) return false;
  // Browsers moved the flag from the adapter to its info, which the earliest lack.
  const { vendor, architecture, description }: Partial<GPUAdapterInfo> = adapter.info ?? {};
  const isFallback = [adapter, adapter.info].some((holder) => Object(holder).isFallbackAdapter);
  return !isFallback && !isSoftware(`${vendor} ${architecture} ${description}`);
}

function monitoredBackend(device: GPUDevice): Backend {
  let fault: string | undefined;
  void device.lost.then(({ message }) => {
    fault ??= `the device was lost: ${message}`;
  });
  // WebGPU throws nothing when memory runs out or a shader is refused: the results would just be wrong.
  device.addEventListener('uncapturederror', (event) => {
    fault ??= (event as GPUUncapturedErrorEvent).error.message.split('\n')[0];
  });
  return { name: 'webgpu', isRemote: true, fault: () => fault };
}

/** `construct` runs the constructor of the backend, which looks for `navigator.gpu`. */
export async function openWebgpu(
  tfjs: Tfjs,
  findGpu: () => Promise<GPU>,
  construct: <Made>(make: () => Made, gpu: GPU) => Made = (make) => make(),
): Promise<Backend> {
  const { registry, registryFactory } = tfjs.engine();
  if (registry.webgpu) return monitoredBackend(Reflect.get(registry.webgpu, 'device'));
  // Below `cpu`, unless the application asked for it, so that TensorFlow.js picks for the application as before.
  const priority = registryFactory.webgpu?.priority ?? 0;
  const gpu = await findGpu();
  const adapter = await requestAdapter(gpu);
  if (!adapter) throw new Error("there is no WebGPU adapter. Check the GPU's driver, or use the wasm engine.");
  const requiredLimits = Object.fromEntries(LIMITS.map((limit) => [limit, adapter.limits[limit]]));
  const device = await adapter.requestDevice({ requiredLimits });
  const { WebGPUBackend } = await importOptional(
    '@tensorflow/tfjs-backend-webgpu',
    () => import('@tensorflow/tfjs-backend-webgpu'),
  );
  const backend = construct(() => new WebGPUBackend(device, adapter.info), gpu);
  if (registryFactory.webgpu) tfjs.removeBackend('webgpu');
  tfjs.registerBackend('webgpu', () => backend, priority);
  tfjs.findBackend('webgpu');
  return monitoredBackend(device);
}
