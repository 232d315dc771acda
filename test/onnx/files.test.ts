import { mkdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { type ModelProto, ModelProtoSchema, StringStringEntryProtoSchema } from 'onnx-buf';
import { describe, expect, test } from 'vitest';
import { decodeModel } from '../../server/model-files/onnx/file.js';
import { OPERATORS } from '../../server/model-files/onnx/operators/index.js';
import { translateModel } from '../../server/model-files/onnx/translate.js';
import { readModelFile, weightFilesOf } from '../../server/run/model-file.js';
import { SteelyardError } from '../../shared/errors.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { scratchFolder } from '../support/scratch.js';
import { fixturePath, floats, integers, node, onnxModel } from './support.js';

const root = scratchFolder();
const scratch = (name: string) => join(root, name);
const KERNEL = Float32Array.of(1, 2, 3, 4, 5, 6);
let folders = 0;

/** A folder with a linear model whose kernel is in the file that `entries` describe. */
function writeExternal(entries: Record<string, string>, dims = [2n, 3n]) {
  const folder = scratch(`model-${folders++}`);
  mkdirSync(join(folder, 'data'), { recursive: true });
  const data = Buffer.concat([Buffer.alloc(3), new Uint8Array(KERNEL.buffer)]);
  for (const path of ['data/kernel.bin', '../outside.bin']) writeFileSync(join(folder, path), data);
  symlinkSync('../outside.bin', join(folder, 'link.bin'));
  symlinkSync('..', join(folder, 'up'));
  const externalData = Object.entries({ location: 'data/kernel.bin', offset: '3', ...entries }).map(([key, value]) =>
    create(StringStringEntryProtoSchema, { key, value }),
  );
  const kernel = Object.assign(floats('w', [0]), { dims, dataLocation: 1, externalData });
  const path = join(folder, 'model.onnx');
  writeFileSync(path, toBinary(ModelProtoSchema, onnxModel(['batch', 2], [node('MatMul', ['x', 'w'], 'y')], [kernel])));
  return path;
}

describe('external data', () => {
  test('is read from its offset', async () => {
    const path = writeExternal({ length: '24' });
    expect((await readModelFile(path)).weights[0].values).toEqual(KERNEL);
    expect(await weightFilesOf(path)).toEqual(['data/kernel.bin']);
  });

  test.each([
    '../outside.bin',
    'data/../../outside.bin',
    '..\\outside.bin',
    'link.bin',
    'up/outside.bin',
    'C:\\w.bin',
    'data',
    '',
    'ABSOLUTE',
  ])('cannot be %j', async (location) => {
    const path = writeExternal({ location: location.replace('ABSOLUTE', scratch('outside.bin')) });
    await expect(readModelFile(path)).rejects.toThrow('is not a file in its folder');
    await expect(weightFilesOf(path)).rejects.toThrow('is not a file in its folder');
  });

  test.each([
    [{ offset: '4' }, 'it ends before the tensor "w" does'],
    [{ offset: '-1' }, 'wrong offset or length'],
    [{ length: '99999999999' }, 'wrong offset or length'],
    [{ location: 'missing.bin' }, 'missing.bin: there is no such file'],
  ])('with %j is refused', (entries, message) =>
    expect(readModelFile(writeExternal(entries))).rejects.toThrow(message),
  );

  test('is not allocated from its stated size', async () => {
    await expect(readModelFile(writeExternal({}, [2n ** 20n, 2n ** 20n]))).rejects.toThrow('limit of 1024 MiB');
    await expect(readModelFile(writeExternal({}, [2n ** 14n, 2n ** 13n]))).rejects.toThrow('it ends before');
  });
});

describe('a damaged file', () => {
  const bytesOf = (name: string) => readFileSync(fixturePath(`${name}.onnx`));
  const read = (bytes: Uint8Array) => translateModel(decodeModel(bytes, 'net.onnx'));
  const runs = { seed: 16, numRuns: Number(process.env.ONNX_RUNS ?? 200) };
  const files = [
    'residual.torchscript',
    'normalizations.torchscript',
    'lstm.dynamo-folded',
    'bert.dynamo-folded',
    'transformer.torchscript',
  ].map(bytesOf);

  /** It must be refused with a message for the user, or give a graph that a client accepts. */
  async function readsOrRefuses(translate: () => ReturnType<typeof translateModel>) {
    let topology: Record<string, unknown>;
    try {
      ({ topology } = translate());
    } catch (error) {
      if (error instanceof SteelyardError) return;
      throw error;
    }
    await loadGraph(JSON.parse(JSON.stringify(topology)));
  }

  test('is named as such when it is cut short, empty or something else', () => {
    const [whole] = files;
    for (let length = 0; length < whole.length; length += 97) {
      expect(() => read(whole.subarray(0, length))).toThrow('Cannot read net.onnx: it is damaged, cut short, or not');
    }
    expect(() => read(Buffer.from('version https://git-lfs.github.com/spec/v1\n'))).toThrow('git lfs pull');
  });

  test('is refused before its sizes are believed', async () => {
    const path = scratch('large.onnx');
    writeFileSync(path, '');
    truncateSync(path, 2 ** 30 + 1);
    await expect(readModelFile(path)).rejects.toThrow('larger than the limit of 1024 MiB');
    // Two million empty entries of a list.
    expect(() => read(Buffer.alloc(2 ** 22, Uint8Array.of(0x42, 0)))).toThrow('it has too many parts');
    const product = (shape: number[]) =>
      onnxModel([1, 2], [node('MatMul', ['x', 'w'], 'y')], [floats('w', shape, [1])]);
    expect(() => translateModel(product([2, 2 ** 30]))).toThrow('and the limit is');
    expect(() => translateModel(product([2, 2 ** 20]))).toThrow('has shape [2,1048576], but 1 values');
    const zeros = [node('ConstantOfShape', ['shape'], 'zeros'), node('Add', ['x', 'zeros'], 'y')];
    expect(() => translateModel(onnxModel([1, 2], zeros, [integers('shape', 2 ** 30, 2)]))).toThrow('needs more than');
  });

  test('with changed bytes is read or refused', () =>
    fc.assert(
      fc.asyncProperty(
        fc.nat(files.length - 1),
        fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
        (file, changes) => {
          const bytes = new Uint8Array(files[file]);
          for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
          return readsOrRefuses(() => read(bytes));
        },
      ),
      runs,
    ));

  const number = fc.oneof(fc.integer({ min: -4, max: 8 }), fc.constantFrom(2 ** 31, -(2 ** 31), 2 ** 53, 2 ** 27));
  const types = [...OPERATORS.keys()];
  const CHANGES: ((model: ModelProto, pick: <T>(items: T[]) => T, value: number) => unknown)[] = [
    ({ graph }, pick) => Object.assign(pick(graph.node), { opType: pick(types) }),
    ({ graph }, pick) => pick(graph.node).input.pop(),
    ({ graph }, pick) => pick(graph.node).input.reverse(),
    ({ graph }, pick) => pick(graph.node).input.splice(pick([0, 1, 2]), 1, pick(graph.node).output[0]),
    ({ graph }, pick) => pick(graph.node).attribute.pop(),
    ({ graph }, pick, value) => {
      const attribute = pick(graph.node.flatMap((entry) => entry.attribute));
      Object.assign(attribute, { i: BigInt(value), f: value }).ints.fill(BigInt(value), pick([0, 1]));
    },
    ({ graph }, pick, value) => {
      const tensors = [...graph.initializer, ...graph.node.flatMap(({ attribute }) => attribute[0]?.t ?? [])];
      const { rawData } = pick(tensors.filter(({ rawData }) => rawData.length >= 8 && rawData.length < 40));
      new DataView(rawData.buffer, rawData.byteOffset).setBigInt64(0, BigInt(value), true);
    },
  ];

  test('with changed operators is read or refused', () =>
    fc.assert(
      fc.asyncProperty(
        fc.nat(files.length - 1),
        fc.array(fc.tuple(fc.nat(CHANGES.length - 1), number), { minLength: 1, maxLength: 2 }),
        fc.infiniteStream(fc.noBias(fc.nat())),
        (file, changes, choices) => {
          const model = decodeModel(new Uint8Array(files[file]), 'net.onnx');
          const pick = <T>(items: T[]) => items[choices.next().value % items.length];
          for (const [change, value] of changes) CHANGES[change](model, pick, value);
          return readsOrRefuses(() => translateModel(model));
        },
      ),
      runs,
    ));
});
