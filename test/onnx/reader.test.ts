import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { ModelProtoSchema, StringStringEntryProtoSchema, ValueInfoProtoSchema } from 'onnx-buf';
import { describe, expect, test } from 'vitest';
import { translateModel } from '../../server/model-files/onnx/translate.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { normals, relativeError } from '../engine/support.js';
import { runOnnx } from '../support/onnxruntime.js';
import { floats, input, integers, node, onnxModel, outputsOf } from './support.js';

const trainedIn = (model: Parameters<typeof translateModel>[0]) =>
  translateModel(model).weights.flatMap(({ name, trainable }) => (trainable ? name : []));
const entry = (key: string, value: string) => create(StringStringEntryProtoSchema, { key, value });

describe('refusals', () => {
  test('name everything that the output needs, at once', () => {
    const model = onnxModel(
      ['batch', 1, 2, 2, 2],
      [
        node('MaxPool', ['x'], 'pooled', { kernel_shape: [1, 1, 1] }),
        node('Resize', ['pooled'], 'a'),
        node('Resize', ['a'], 'b'),
        Object.assign(node('Gelu', ['b'], 'y'), { domain: 'com.microsoft' }),
        node('TopK', ['x'], 'unused'),
      ],
    );
    expect(() => translateModel(model)).toThrow(
      /support:\n {2}MaxPool with 3 spatial axes: "pooled"\n {2}Resize: "a", "b"\n {2}com.microsoft.Gelu: "y"$/,
    );
  });

  test.each([
    node('Softmax', ['x'], 'y', { axis: 0 }),
    node('ReduceMean', ['x'], 'y', { axes: [0] }),
    node('Gemm', ['x', 'x'], 'y', { transB: 1 }),
    node('Gather', ['x', 'first'], 'y'),
    node('Concat', ['x', 'x'], 'y', { axis: 0 }),
  ])('include a $opType across rows', (operator) => {
    for (const batch of ['batch', 3]) {
      const model = onnxModel([batch, 3], [operator], [integers('first', 0)]);
      expect(() => translateModel(model)).toThrow(`${operator.opType} with an operation across the rows of a batch`);
    }
  });

  test('include a constant that differs between the rows of a fixed batch', () => {
    const model = (...values: number[]) =>
      onnxModel(
        [2, 1],
        [node('Constant', [], 'c', { value: { t: floats('', [2, 1], values) } }), node('Add', ['x', 'c'], 'y')],
      );
    expect(() => translateModel(model(1, 2))).toThrow('across the rows');
    expect(translateModel(model(2, 2)).weights).toEqual([]);
  });

  test('give a cure for a dynamic length and for an old opset', () => {
    const relu = [node('Relu', ['x'], 'y')];
    expect(() => translateModel(onnxModel(['batch', 'tokens'], relu))).toThrow('--dim_param tokens --dim_value LENGTH');
    expect(() => translateModel(onnxModel([1, 2], relu, [], 9))).toThrow('opset_version=11 or later');
  });

  test('include rounding, but not ids that come as floats', () => {
    const lookUp = (ids: string) =>
      onnxModel(
        [1, 2],
        [node('Exp', ['x'], 'e'), node('Cast', [ids], 'ids', { to: 7 }), node('Gather', ['table', 'ids'], 'y')],
        [floats('table', [3, 2])],
      );
    expect(trainedIn(lookUp('x'))).toEqual(['table']);
    expect(() => translateModel(lookUp('e'))).toThrow('Cast with computed numbers cut to integers');
  });
});

describe('weights', () => {
  const norm = (from: string, to: string, ...names: string[]) => node('BatchNormalization', [from, ...names], to);
  const [ones, zeros] = [floats('a.weight', [2], [1, 1]), floats('a.bias', [2], [0, 0])];

  test('that the TorchScript exporter stored once are separate', () => {
    const alias = (from: string, to: string, i: number) =>
      Object.assign(node('Identity', [from], to), { name: `Identity_${i}` });
    const layer = norm('x', 'y', 'a.weight', 'a.bias', 'a.running_mean', 'a.running_var');
    const model = onnxModel(
      [1, 2],
      [alias('a.bias', 'a.running_mean', 0), alias('a.weight', 'a.running_var', 1), layer],
      [ones, zeros],
    );
    expect(translateModel(model).weights).toHaveLength(4);
    expect(trainedIn(model)).toEqual(['a.weight', 'a.bias']);
    layer.attribute = node('', [], '', { training_mode: 1 }).attribute;
    expect(trainedIn(model)).toHaveLength(4);
  });

  test("follow the dynamo exporter's list, and are separated where it merged them", () => {
    const model = onnxModel(
      [1, 2],
      [
        node('LayerNormalization', ['x', 'a.weight', 'a.bias'], 'h'),
        node('LayerNormalization', ['h', 'a.weight', 'a.bias'], 'i'),
        node('Sum', ['i', 'table', 'token'], 'j'),
        node('Add', ['j', 'sliced'], 'y'),
      ],
      [ones, zeros, floats('table', [2]), floats('token', [2], [0, 0]), floats('sliced', [2])],
    );
    const parameters = ['a.weight', 'a.bias', 'b.weight', 'b.bias', 'cls'].map(
      (name) => `p: PARAMETER target='${name}'\n`,
    );
    model.graph.metadataProps = [
      entry('pkg.torch.export.ExportedProgram.graph_signature', `${parameters.join('')}b: BUFFER target='table'`),
    ];
    model.graph.valueInfo = Object.entries({ token: 'cls', sliced: 'table' }).map(([name, source]) =>
      create(ValueInfoProtoSchema, {
        name,
        metadataProps: [entry('pkg.onnxscript.optimizer.folded_from', `['${source}']`)],
      }),
    );
    expect(trainedIn(model)).toEqual(['a.weight', 'a.bias', 'token', 'a.weight#2', 'a.bias#2']);
    // A run's file stores the copies.
    model.graph.initializer.push(floats('a.weight#2', [2]), floats('a.bias#2', [2]));
    expect(trainedIn(model)).toHaveLength(5);
  });

  test("do not include an input's mean and deviation, or a mask", () => {
    const nodes = [
      node('Sub', ['x', 'mean'], 'c'),
      node('Div', ['c', 'std'], 'n'),
      node('Sum', ['n', 'mask', 'bias'], 'y'),
    ];
    const tensors = [floats('mean', [2]), floats('std', [2]), floats('mask', [2], [0, -Infinity]), floats('bias', [2])];
    expect(trainedIn(onnxModel([1, 2], nodes, tensors))).toEqual(['bias']);
  });
});

test.each([
  ['Softmax', 'softmax'],
  ['Sigmoid', 'sigmoid'],
  ['LogSoftmax', 'linear'],
])('a final %s counts as %s', async (opType, activation) => {
  const model = onnxModel(['batch', 3], [node(opType, ['x'], 'y')]);
  model.graph.output.push(input('x', []));
  const { topology, notes } = translateModel(model);
  expect((await loadGraph(topology)).finalActivation).toBe(activation);
  expect(notes).toEqual(['The model has 2 outputs, and only the first, "y", is used.']);
});

test('a dynamic model with the batch size of its example in a shape is read', async () => {
  const model = onnxModel(
    ['batch', 2, 2],
    [node('Reshape', ['x', 'shape'], 'flat'), node('Neg', ['flat'], 'y')],
    [integers('shape', 1, 4)],
  );
  expect([...(await outputsOf(translateModel(model), Float32Array.of(1, 2, 3, 4)))]).toEqual([-1, -2, -3, -4]);
});

test('any chain of reshapes and transpositions of a fixed batch agrees with onnxruntime', () => {
  // The input's axes are shuffled and merged in groups several times, and then put back.
  const LENGTHS = [2, 3, 1, 2, 4];
  const stage = fc.tuple(
    fc.shuffledSubarray([0, 1, 2, 3, 4], { minLength: 5 }),
    fc.array(fc.boolean(), { minLength: 5, maxLength: 5 }),
  );
  const inputs = normals(sizeOf(LENGTHS), 'inputs');
  const property = fc.asyncProperty(fc.array(stage, { minLength: 1, maxLength: 3 }), async (stages) => {
    const [nodes, tensors] = [[], []];
    let [value, order] = ['x', [0, 1, 2, 3, 4]];
    const apply = (opType: string, others: string[], attributes = {}) => {
      nodes.push(node(opType, [value, ...others], `v${nodes.length}`, attributes));
      value = nodes.at(-1).output[0];
    };
    const stored = (tensor: ReturnType<typeof floats>) => tensors.push(tensor) && tensor.name;
    const reshape = (shape: number[]) => apply('Reshape', [stored(integers(`s${nodes.length}`, ...shape))]);
    const moveTo = (next: number[]) => {
      apply('Transpose', [], { perm: next.map((axis) => order.indexOf(axis)) });
      order = next;
    };
    for (const [next, merges] of stages) {
      moveTo(next);
      const groups: number[][] = [];
      for (const [i, axis] of order.entries()) groups.push([...((merges[i] && groups.pop()) || []), axis]);
      const shape = groups.map((group) => sizeOf(group.map((axis) => LENGTHS[axis])));
      reshape(shape);
      const free = groups.map((group) => !group.includes(0));
      apply('Add', [
        stored(
          floats(
            `b${nodes.length}`,
            shape.map((length, axis) => (free[axis] ? length : 1)),
          ),
        ),
      ]);
      if (free.includes(true)) apply('LogSoftmax', [], { axis: free.indexOf(true) });
      reshape(order.map((axis) => LENGTHS[axis]));
    }
    moveTo([0, 1, 2, 3, 4]);
    const model = onnxModel(LENGTHS, [...nodes, node('Identity', [value], 'y')], tensors);
    model.graph.output = [input('y', LENGTHS)];
    const expected = await runOnnx(toBinary(ModelProtoSchema, model), inputs, LENGTHS.slice(1));
    expect(relativeError(await outputsOf(translateModel(model), inputs), expected)).toBeLessThan(1e-5);
  });
  return fc.assert(property, { seed: 16, numRuns: 60 });
});
