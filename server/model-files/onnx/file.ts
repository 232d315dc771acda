// Decodes an ONNX file, and reads the tensors that it keeps in other files.

import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { type DescMessage, fromBinary, ScalarType } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { type ModelProto, ModelProtoSchema, type TensorProto, TensorProto_DataLocation } from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { fileError, readBytes } from '../../../shared/files.js';
import { printable, quoted } from '../../../shared/text.js';
import { confinedPath } from '../confined-path.js';
import { byteLengthOf } from './tensors.js';

const MAX_BYTES = 2 ** 30;
/** Decoding turns two bytes into an object of hundreds, so a file's size alone does not bound the memory. */
const MAX_FIELDS = 2 ** 20;
const MAX_LISTED_NUMBERS = 2 ** 26;
const MAX_DEPTH = 32;

/** Walks a message without building it, and throws where building it would take too much memory. */
function checkFields(bytes: Uint8Array, schema: DescMessage, count = { fields: 0, numbers: 0 }, depth = 0): void {
  const reader = new BinaryReader(bytes);
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    const field = schema.fields.find((candidate) => candidate.number === number);
    if (field?.message && wireType !== WireType.LengthDelimited) throw new Error('A message has no length.');
    if (wireType !== WireType.LengthDelimited) reader.skip(wireType, number);
    else if (field?.message) checkFields(reader.bytes(), field.message, count, depth + 1);
    else {
      const { length } = reader.bytes();
      if (field?.fieldKind === 'list' && field.packed) {
        // A byte may hold a whole integer, which takes four times the memory of a float.
        count.numbers += field.scalar === ScalarType.FLOAT ? length / 4 : length * 4;
      } else if (
        field?.fieldKind === 'list' &&
        field.scalar !== ScalarType.BYTES &&
        field.scalar !== ScalarType.STRING
      ) {
        count.fields += length;
      }
    }
    if (++count.fields > MAX_FIELDS || count.numbers > MAX_LISTED_NUMBERS || depth > MAX_DEPTH) {
      throw new SteelyardError('it has too many parts');
    }
  }
}

export function decodeModel(bytes: Uint8Array, name: string): ModelProto {
  try {
    checkFields(bytes, ModelProtoSchema);
    const model = fromBinary(ModelProtoSchema, bytes, { readUnknownFields: false });
    if (!model.graph || model.opsetImport.length === 0) throw new Error('The graph or its opset is missing.');
    return model;
  } catch (error) {
    const isPointer = Buffer.from(bytes.subarray(0, 100)).includes('version https://git-lfs');
    let cause = error instanceof SteelyardError ? error.message : 'it is damaged, cut short, or not an ONNX file';
    if (isPointer) cause = 'it is a Git LFS pointer. Fetch the model itself with "git lfs pull"';
    throw new SteelyardError(`Cannot read ${printable(name)}: ${cause}.`, { cause: error });
  }
}

export async function readModelProto(path: string): Promise<ModelProto> {
  const { size } = await stat(path).catch((error) => Promise.reject(fileError('read', path, error)));
  if (size > MAX_BYTES) throw fileError('read', path, `it is larger than the limit of ${MAX_BYTES / 2 ** 20} MiB`);
  return decodeModel(await readBytes(createReadStream, path, MAX_BYTES), path);
}

export function externalTensors({ graph }: ModelProto): TensorProto[] {
  const inAttributes = graph?.node.flatMap(({ attribute }) => attribute.flatMap(({ t }) => t ?? [])) ?? [];
  return [...(graph?.initializer ?? []), ...inAttributes].filter(
    ({ dataLocation }) => dataLocation === TensorProto_DataLocation.EXTERNAL,
  );
}

export function externalEntry(tensor: TensorProto, name: 'location' | 'offset' | 'length'): string | undefined {
  return tensor.externalData.findLast(({ key }) => key === name)?.value;
}

async function readExternal(modelPath: string, tensor: TensorProto): Promise<Uint8Array<ArrayBuffer>> {
  const length = byteLengthOf(tensor);
  const offset = externalEntry(tensor, 'offset') ?? '0';
  if (!/^\d{1,15}$/.test(offset) || Number(externalEntry(tensor, 'length') ?? length) !== length) {
    throw new SteelyardError(`The model's tensor ${quoted(tensor.name)} has a wrong offset or length.`);
  }
  const path = await confinedPath(modelPath, externalEntry(tensor, 'location') ?? '');
  try {
    const file = await open(path);
    try {
      if (Number(offset) + length <= (await file.stat()).size) {
        const { buffer, bytesRead } = await file.read(new Uint8Array(length), 0, length, Number(offset));
        if (bytesRead === length) return buffer;
      }
      throw new Error(`it ends before the tensor ${quoted(tensor.name)} does`);
    } finally {
      await file.close();
    }
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/** Moves every external tensor into the model. */
export async function loadExternalData(model: ModelProto, path: string): Promise<void> {
  const tensors = externalTensors(model);
  if (tensors.reduce((total, tensor) => total + byteLengthOf(tensor), 0) > MAX_BYTES) {
    throw new SteelyardError(`The model's weights are larger than the limit of ${MAX_BYTES / 2 ** 20} MiB.`);
  }
  for (const tensor of tensors) {
    tensor.rawData = await readExternal(path, tensor);
    tensor.dataLocation = TensorProto_DataLocation.DEFAULT;
    tensor.externalData = [];
  }
}
