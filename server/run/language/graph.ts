// Turns a model from token ids to logits into a `LanguageNetwork`, so that an engine sums over the vocabulary.
import { FIELDS } from '../../../shared/data/language/rows.js';
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition } from '../../../shared/model/definition.js';
import { createGraph } from '../../../shared/model/graph/graph.js';
import { constantNode, createNode } from '../../../shared/model/graph/node.js';
import type { Graph, GraphNode, Operation } from '../../../shared/model/graph/operations.js';
import { serializeGraph } from '../../../shared/model/graph/serialize.js';
import { loadGraph } from '../../../shared/model/parse-graph.js';
import { quoted } from '../../../shared/text.js';
import { isGraphTopology, rebuildGraph } from '../fine-tuning/model-graph.js';

const LAYER = 'answer';

const step = (operation: Operation, ...inputs: GraphNode[]): GraphNode => createNode(LAYER, operation, ...inputs);
const reshape = (x: GraphNode, ...shape: number[]): GraphNode => step({ kind: 'reshape', shape }, x);
const slice = (x: GraphNode, start: number, length: number): GraphNode =>
  step({ kind: 'slice', axis: 0, start, length, step: 1 }, x);
const constant = (shape: Shape, valueAt: (index: number) => number): GraphNode =>
  step({ kind: 'constant', shape, values: new Float32Array(sizeOf(shape)).map((_, index) => valueAt(index)) });

/** The inputs beside the ids. Rows are padded on the right, which a causal model cannot see, so none needs a mask. */
const OTHER_INPUTS: ReadonlyMap<string, (position: number) => number> = new Map([
  ['attention_mask', () => 1],
  ['position_ids', (position: number) => position],
  ['token_type_ids', () => 0],
]);

export async function languageGraph(
  model: Pick<ModelDefinition, 'topology'>,
): Promise<Graph & { length: number; vocabulary: number }> {
  const graph = isGraphTopology(model) ? await loadGraph(model.topology) : undefined;
  const [length, vocabulary, more] = graph?.nodes.at(-1)?.shape ?? [];
  if (graph && vocabulary > 1 && !more && sizeOf(graph.nodes[0].shape) % length === 0)
    return { ...graph, length, vocabulary };
  throw new SteelyardError(
    'A language model must be an ONNX file from token ids [batch, tokens] to logits [batch, tokens, vocabulary]. ' +
      'To go on from an earlier run, give its model/model.onnx.',
  );
}

/** The rows of `logits` that `chosen` marks. They are chosen before the last dense layer, which is often the largest. */
function atPositions(logits: GraphNode, chosen: GraphNode): GraphNode {
  const { layer, operation, inputs, shape } = logits;
  const [x, ...others] = inputs;
  const keepsRows = operation.kind === 'reshape' && x.shape.at(-1) === shape.at(-1);
  if (keepsRows || operation.kind === 'softmax' || operation.kind === 'logSoftmax') return atPositions(x, chosen);
  if (operation.kind === 'dense') return createNode(layer, operation, rowsOf(x, chosen), ...others);
  return rowsOf(logits, chosen);
}

function rowsOf(x: GraphNode, chosen: GraphNode): GraphNode {
  const length = chosen.shape[1];
  return step({ kind: 'matmul' }, chosen, reshape(x, length, sizeOf(x.shape) / length));
}

export async function withAnswerOutputs(model: ModelDefinition, answerTokens: number): Promise<ModelDefinition> {
  const { length, vocabulary, ...graph } = await languageGraph(model);
  const row = step({ kind: 'input', shape: [length + FIELDS.length] });
  const ids = slice(row, 0, length);
  const [input] = graph.nodes;
  const isOnlyInput = sizeOf(input.shape) === length;
  const { nodes } = rebuildGraph(graph, graph.weights, ({ layer, operation, shape, inputs }) => {
    if (operation.kind === 'input') return isOnlyInput ? reshape(ids, ...shape) : row;
    // Each of several inputs is a slice of the row, under its own name.
    if (isOnlyInput || inputs[0] !== input) return undefined;
    if (layer === 'input_ids') return ids;
    const valueAt = OTHER_INPUTS.get(layer);
    if (valueAt) return constant(shape, valueAt);
    throw new SteelyardError(`The language model takes ${quoted(layer)}, which a tokenizer does not give.`);
  });

  const start = slice(row, length + FIELDS.indexOf('promptLength'), 1);
  // Row k marks the position of the answer's token k, less `before`.
  const positions = (before: number): GraphNode => {
    const starts = constant([answerTokens, length], (at) => (at % length) - Math.floor(at / length) + before);
    return step({ kind: 'equal' }, starts, start);
  };
  const logProbabilities = step({ kind: 'logSoftmax' }, atPositions(nodes[nodes.length - 1], positions(1)));
  const isTarget = step(
    { kind: 'equal' },
    rowsOf(ids, positions(0)),
    constant([vocabulary], (token) => token),
  );
  const ofTargets = step({ kind: 'select' }, isTarget, logProbabilities, constantNode(LAYER, 0));
  const logits = step(
    { kind: 'concatenate', axis: 0 },
    reshape(step({ kind: 'sum', axis: 1 }, ofTargets), answerTokens),
    reshape(slice(logProbabilities, 0, 1), vocabulary),
  );
  return { ...model, topology: serializeGraph(createGraph(row, { logits, finalActivation: 'linear' }, graph.weights)) };
}
