// Reads ONNX files, as `torch.onnx.export` writes them.
import type { ModelDefinition } from '../../../shared/model/definition.js';
import { confinedPath, externalEntry, externalTensors, loadExternalData, readModelProto } from './file.js';
import { translateModel } from './translate.js';

export async function readOnnxFile(path: string): Promise<ModelDefinition & { notes: string[] }> {
  const model = await readModelProto(path);
  await loadExternalData(model, path);
  return translateModel(model);
}

/** The names of the files beside an ONNX file that hold its weights. */
export async function externalFilesOf(path: string): Promise<string[]> {
  const tensors = externalTensors(await readModelProto(path));
  const names = new Set(tensors.map((tensor) => externalEntry(tensor, 'location') ?? ''));
  for (const name of names) await confinedPath(path, name);
  return [...names];
}
