// Reads ONNX files, as `torch.onnx.export` writes them.
import type { ModelProto } from 'onnx-buf';
import type { ModelDefinition } from '../../../shared/model/definition.js';
import { confinedPath } from '../confined-path.js';
import { externalEntry, externalTensors, loadExternalData, readModelProto } from './file.js';
import { translateModel } from './translate.js';

/** A file that a run wrote holds what model.json does under `userDefinedMetadata`. Its reader checks the value. */
function runMetadata({ metadataProps }: ModelProto): Record<string, unknown> {
  const text = metadataProps.find(({ key }) => key === 'steelyard')?.value;
  try {
    return text === undefined ? {} : { steelyard: JSON.parse(text) };
  } catch {
    return { steelyard: text };
  }
}

export async function readOnnxFile(
  path: string,
): Promise<ModelDefinition & { notes: string[]; metadata: Record<string, unknown> }> {
  const model = await readModelProto(path);
  await loadExternalData(model, path);
  return { ...translateModel(model), metadata: runMetadata(model) };
}

/** The names of the files beside an ONNX file that hold its weights. */
export async function externalFilesOf(path: string): Promise<string[]> {
  const tensors = externalTensors(await readModelProto(path));
  const names = new Set(tensors.map((tensor) => externalEntry(tensor, 'location') ?? ''));
  for (const name of names) await confinedPath(path, name);
  return [...names];
}
