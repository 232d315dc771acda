import type { Accelerator, Backend, Tfjs } from '../../shared/engines/accelerator.js';
import { hasHardwareAdapter, isSoftware, openWebgpu } from './webgpu.js';

async function findGpu(): Promise<GPU> {
  if (navigator.gpu) return navigator.gpu;
  throw new Error('this browser offers no WebGPU here. It needs HTTPS or localhost; or use the webgl backend.');
}

function hasHardwareWebgl(): boolean {
  if (typeof OffscreenCanvas === 'undefined') return false;
  const gl = new OffscreenCanvas(1, 1).getContext('webgl2', { failIfMajorPerformanceCaveat: true });
  if (!gl) return false;
  const names = gl.getExtension('WEBGL_debug_renderer_info');
  const renderer = String(gl.getParameter(names?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER));
  gl.getExtension('WEBGL_lose_context')?.loseContext();
  return !isSoftware(renderer);
}

async function openWebgl(tfjs: Tfjs): Promise<Backend> {
  const backend = tfjs.findBackend('webgl');
  if (!backend) throw new Error('this browser offers no WebGL here. Use the wasm engine.');
  const { gl }: { gl: WebGLRenderingContext } = Reflect.get(backend, 'gpgpu');
  // The backend's own floatPrecision() has the two cases the wrong way round.
  const isHalf = !tfjs.env().getBool('WEBGL_RENDER_FLOAT32_ENABLED');
  // A context that is restored has lost its textures and programs all the same.
  let isLost = false;
  gl.canvas.addEventListener('webglcontextlost', () => {
    isLost = true;
  });
  const fault = (): string | undefined => {
    if (isHalf) return 'this device computes in half precision';
    return isLost || gl.isContextLost() ? 'the context was lost' : undefined;
  };
  return { name: 'webgl', isRemote: true, fault };
}

export const accelerators: readonly Accelerator[] = [
  {
    name: 'webgpu',
    tfjsName: 'webgpu',
    detect: async () => (navigator.gpu && (await hasHardwareAdapter(navigator.gpu)) ? 'gpu' : undefined),
    open: (tfjs) => openWebgpu(tfjs, findGpu),
  },
  { name: 'webgl', tfjsName: 'webgl', detect: async () => (hasHardwareWebgl() ? 'gpu' : undefined), open: openWebgl },
];
