// ONNX's own cases for single operators, from Debian's libonnx-testdata.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { clone, fromBinary } from '@bufbuild/protobuf';
import { type ModelProto, ModelProtoSchema, type TensorProto, TensorProtoSchema } from 'onnx-buf';
import { describe, expect, test } from 'vitest';
import { OPERATORS } from '../../server/model-files/onnx/operators/index.js';
import { readTensor } from '../../server/model-files/onnx/tensors.js';
import { translateModel } from '../../server/model-files/onnx/translate.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { ROOT } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { floats, input, node, outputsOf } from './support.js';

const FOLDER = '/usr/share/libonnx-testdata/data/node';

/** The cases that are refused, and the reason that the error must give. */
const REFUSED: [RegExp, RegExp][] = [
  [/_(int8|u?int16|uint32|uint64)|STRING|BFLOAT16/, /the data type/],
  [/div_uint8/, /Div with integers/],
  [/pow($|_example|_bcast_array|_types)/, /an exponent that is not one constant/],
  [/pool_3d/, /3 spatial axes/],
  [/pool_2d_dilations/, /dilation/],
  [/with_argmax|dropout.*mask/, /output 2 in use/],
  [/training_mode$/, /batch statistics but no running ones/],
  [/peepholes/, /peepholes/],
];

/** Inputs that are settings, by position. All others are fed at run time. */
const SETTINGS = {
  Pow: 1,
  Pad: 1,
  Dropout: 1,
  Conv: 1,
  LSTM: 1,
  GRU: 1,
  BatchNormalization: 1,
  Trilu: 1,
  Gather: 1,
  GatherElements: 1,
  GatherND: 1,
  Reshape: 1,
  Squeeze: 1,
  Unsqueeze: 1,
  Expand: 1,
  Tile: 1,
  Slice: 1,
  Split: 1,
  ReduceSum: 1,
  CumSum: 1,
};
/** These are read only where their inputs are constants. */
const FOLDED_ONLY = ['ConstantOfShape', 'Range', 'Floor', 'Ceil', 'Sin', 'Cos', 'Mod', 'ReduceProd', 'EyeLike'];

function readCase(name: string) {
  const model = fromBinary(ModelProtoSchema, readFileSync(join(FOLDER, name, 'model.onnx')));
  const tensors = (kind: string, count: number) =>
    Array.from({ length: count }, (_, i) =>
      fromBinary(TensorProtoSchema, readFileSync(join(FOLDER, name, `test_data_set_0/${kind}_${i}.pb`))),
    );
  return {
    name,
    model,
    inputs: () => tensors('input', model.graph.input.length),
    outputs: () => tensors('output', model.graph.output.length),
  };
}

/** The case with its first `fed` inputs as one row, the others stored, and one output behind a copy of a spare input. */
function asRow(original: ModelProto, tensors: TensorProto[], fed: number, output: number) {
  const model = clone(ModelProtoSchema, original);
  const { graph } = model;
  const row = [0];
  const inputs = [input('spare', [1, 1])];
  graph.input.forEach(({ name }, i) => {
    const tensor = tensors[i];
    if (i >= fed || tensor.dims.includes(0n)) {
      graph.node.unshift(node('Constant', [], name, { value: { t: tensor } }));
      return;
    }
    inputs.push(input(`${name} row`, [1, ...tensor.dims.map(Number)], tensor.dataType));
    graph.node.unshift(node('Gather', [`${name} row`, 'first'], name));
    row.push(...readTensor(tensor).data);
  });
  graph.initializer.push({ ...floats('first', [], [0]), dataType: 6 });
  const result = graph.output[output].name;
  graph.node.push(
    node('Flatten', [result], 'elements', { axis: 0 }),
    node('Shape', [result], 'lengths'),
    node('Flatten', ['lengths'], 'shape', { axis: 0 }),
    node('Concat', ['spare', 'shape', 'elements'], 'all', { axis: 1 }),
  );
  Object.assign(graph, { input: inputs, output: [input('all', [])] });
  // Operators that have not changed since an early opset have cases in that one.
  for (const opset of model.opsetImport) if (opset.version < 11) opset.version = 11n;
  return { model, row: Float32Array.from(row) };
}

async function check({ model, inputs, outputs }: ReturnType<typeof readCase>, fed: number) {
  for (const [index, tensor] of [...outputs().entries()].reverse()) {
    const wrapped = asRow(model, inputs(), fed, index);
    const actual = await outputsOf(translateModel(wrapped.model), wrapped.row);
    const { shape, data } = readTensor(tensor);
    const expected = [0, ...shape, ...data];
    expect(actual.length).toBe(expected.length);
    // The tolerance of ONNX's own runner, with float32's rounding near zero.
    const wrong = expected.findIndex(
      (value, i) => !(Object.is(value, actual[i]) || Math.abs(actual[i] - value) <= 1e-6 + 1e-3 * Math.abs(value)),
    );
    expect(wrong, `${actual[wrong]} for ${expected[wrong]}, with ${fed} inputs fed`).toBe(-1);
  }
}

describe.runIf(isThere('libonnx-testdata', existsSync(FOLDER)))('libonnx-testdata', () => {
  const cases = (existsSync(FOLDER) ? readdirSync(FOLDER) : [])
    .map(readCase)
    .filter(({ model: { graph } }) => graph.node.length === 1 && OPERATORS.has(graph.node[0].opType));

  test.each(cases)('$name', async (example) => {
    const { opType } = example.model.graph.node[0];
    const fed = FOLDED_ONLY.includes(opType) ? 0 : (SETTINGS[opType] ?? Infinity);
    if (/_(opt|sequence)$/.test(example.name))
      return expect(() => translateModel(example.model)).toThrow('must be a tensor');
    const refusal = REFUSED.find(([names]) => names.test(example.name));
    if (refusal) return expect(check(example, fed)).rejects.toThrow(refusal[1]);
    if (/^test_training_dropout(_default)?$/.test(example.name)) {
      // The expected output has NumPy's random mask, so only the rate can be compared.
      const inputs = example.inputs();
      const { nodes } = await loadGraph(translateModel(asRow(example.model, inputs, fed, 0).model).topology);
      const dropout = expect.objectContaining({ kind: 'dropout', rate: readTensor(inputs[1]).data[0] });
      return expect(nodes.map(({ operation }) => operation)).toContainEqual(dropout);
    }
    await check(example, fed);
    await check(example, 0);
  });
});

test('the manual lists the operators', () => {
  const manual = readFileSync(join(ROOT, 'docs/models.md'), 'utf8');
  const table = manual.slice(manual.indexOf('### Operators')).match(/(^\|.*\n)+/m)[0];
  const listed = [...table.matchAll(/`([A-Z]\w+)`/g)].map(([, name]) => name);
  expect(listed.sort()).toEqual([...OPERATORS.keys()].sort());
});
