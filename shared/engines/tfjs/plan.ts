import * as tf from '@tensorflow/tfjs';
import { messageOf, SteelyardError } from '../../errors.js';
import { quoted } from '../../text.js';
import { type ActivationObject, byDifferences, opaqueLayer } from './differences.js';
import { constant, type Dual, reshape } from './dual.js';
import type { Call, Layer, Pass } from './pass.js';
import { ACTIVATIONS } from './rules/activations.js';
import { ruleFor } from './rules/index.js';

/** What flows between layers. The mask marks the steps of a sequence that are not padding. */
export interface Signal extends Dual {
  readonly mask?: tf.Tensor;
}

/** One use of a layer, or its activation. Nested models are unfolded. */
export interface Step {
  readonly layer: Layer;
  /** `reshape` leaves the numbers and their order as they are. */
  readonly kind?: 'input' | 'reshape' | 'softmax' | 'sigmoid' | 'differences';
  readonly inputs: readonly Link[];
  run(inputs: readonly Signal[], pass: Pass): Signal[];
}

/** One output of a step. */
export interface Link {
  readonly step: Step;
  readonly index: number;
}

type GraphNode = Layer['inboundNodes'][number];

function only(step: Step): Link {
  return { step, index: 0 };
}

function kindOf(layer: Layer): Step['kind'] {
  const name = layer.getClassName();
  const { dataFormat, rate } = layer as { dataFormat?: string; rate?: number };
  if (name === 'Softmax') return 'softmax';
  const keepsOrder = name === 'Flatten' ? dataFormat !== 'channelsFirst' : name === 'Reshape' || name === 'Activation';
  return keepsOrder || (name === 'Dropout' && rate === 0) ? 'reshape' : undefined;
}

function withMasks(layer: Layer, inputs: readonly Signal[], outputs: readonly Dual[]): Signal[] {
  const masks = inputs.map(({ mask }) => mask ?? null) as tf.Tensor[];
  const values = inputs.map(({ value }) => value);
  const [made] = layer.supportsMasking ? [layer.computeMask(values, masks)].flat(2) : [];
  const mask = made ? constant(() => tf.clone(made)) : undefined;
  return outputs.map(({ value, tangent }, index) => ({ value, tangent, mask: index === 0 ? mask : undefined }));
}

function activated(layer: Layer, input: Link): Link {
  const { activation } = layer as { activation?: ActivationObject };
  const name = activation?.getClassName() ?? 'linear';
  if (!activation || name === 'linear') return input;
  const rule = ACTIVATIONS.get(name);
  const apply = rule ?? ((x: Dual): Dual => byDifferences([x], ([value]) => [activation.apply(value)])[0]);
  const kind = name === 'softmax' || name === 'sigmoid' ? name : rule ? undefined : 'differences';
  return only({ layer, kind, inputs: [input], run: ([x]) => [{ ...apply(x), mask: x.mask }] });
}

/** Turns layers into steps. A path numbers a layer within its models, and with a count of uses makes a site. */
class Planner {
  private readonly uses: Map<string, number> = new Map();

  /** Gives the link to any of the layer's outputs. */
  apply(layer: Layer, inputs: readonly Link[], path: string): (index: number) => Link {
    if (layer instanceof tf.Sequential) {
      const output = layer.layers.reduce((x, child, place) => this.apply(child, [x], `${path}/${place}`)(0), inputs[0]);
      return () => output;
    }
    if (layer instanceof tf.LayersModel) return this.functional(layer, inputs, path);
    if (layer.getClassName() === 'InputLayer') return () => inputs[0];
    const output = layer.getClassName() === 'TimeDistributed' ? this.distributed(layer, inputs[0], path) : undefined;
    return output ? () => output : this.leaf(layer, inputs, path);
  }

  private leaf(layer: Layer, inputs: readonly Link[], path: string): (index: number) => Link {
    const use = this.uses.get(path) ?? 0;
    this.uses.set(path, use + 1);
    const rule = ruleFor(layer);
    const run: Step['run'] = (signals, pass) => {
      const call: Call<Layer> = { layer, inputs: signals, mask: signals[0].mask, pass, site: `${path}#${use}` };
      return withMasks(layer, signals, rule ? [rule(call as Call<never>)] : opaqueLayer(call));
    };
    const step: Step = { layer, kind: rule ? kindOf(layer) : 'differences', inputs, run };
    if (!rule) return (index) => ({ step, index });
    const output = activated(layer, only(step));
    return () => output;
  }

  private functional(model: tf.LayersModel, inputs: readonly Link[], path: string): (index: number) => Link {
    const applied = new Map<GraphNode, (index: number) => Link>();
    const resolve = (tensor: tf.SymbolicTensor): Link => {
      if (model.inputs.includes(tensor)) return inputs[model.inputs.indexOf(tensor)];
      const { sourceLayer: layer, nodeIndex, tensorIndex } = tensor;
      const node = layer.inboundNodes[nodeIndex];
      const outputs =
        applied.get(node) ??
        this.apply(layer, node.inputTensors.map(resolve), `${path}/${model.layers.indexOf(layer)}`);
      applied.set(node, outputs);
      return outputs(tensorIndex);
    };
    return (index) => resolve(model.outputs[index]);
  }

  /** The steps of a sequence become rows for the wrapped layer. */
  private distributed(layer: Layer, input: Link, path: string): Link {
    const fold: Step['run'] = ([x]) => [reshape(x, [-1, ...x.value.shape.slice(2)])];
    const unfold: Step['run'] = ([y, x]) => [
      { ...reshape(y, [...x.value.shape.slice(0, 2), ...y.value.shape.slice(1)]), mask: x.mask },
    ];
    const rows = only({ layer, kind: 'reshape', inputs: [input], run: fold });
    const inner = this.apply(Reflect.get(layer, 'layer'), [rows], `${path}/0`)(0);
    return only({ layer, kind: 'reshape', inputs: [inner, input], run: unfold });
  }
}

/** The link to a model's output. A row holds the model's inputs one after the other. */
export function planModel(model: tf.LayersModel, inputShapes: readonly number[][]): Link {
  const sizes = inputShapes.map((shape) => tf.util.sizeFromShape(shape));
  const run: Step['run'] = ([{ value }]) =>
    (sizes.length > 1 ? tf.split(value, sizes, 1) : [value]).map((part, index) => ({
      value: tf.reshape(part, [-1, ...inputShapes[index]]),
    }));
  const step: Step = { layer: model, kind: 'input', inputs: [], run };
  const inputs = sizes.map((_, index) => ({ step, index }));
  return new Planner().apply(model, inputs, '')(0);
}

/** Every step that `link` needs, each after its inputs. */
export function stepsTo({ step }: Link, ordered: Set<Step> = new Set()): Set<Step> {
  if (ordered.has(step)) return ordered;
  for (const input of step.inputs) stepsTo(input, ordered);
  return ordered.add(step);
}

/** Follows a link back through all that only reshapes. */
export function sourceOf(link: Link): Link {
  return link.step.kind === 'reshape' ? sourceOf(link.step.inputs[0]) : link;
}

/** Runs the steps on a matrix of rows, and gives the signal at any link. */
export function runSteps(steps: Iterable<Step>, rows: tf.Tensor, pass: Pass): (link: Link) => Signal {
  const signals = new Map<Step, Signal[]>();
  const at = ({ step, index }: Link): Signal => (signals.get(step) as Signal[])[index];
  for (const step of steps) {
    try {
      signals.set(step, step.run(step.kind === 'input' ? [{ value: rows }] : step.inputs.map(at), pass));
    } catch (cause) {
      throw new SteelyardError(`Layer ${quoted(step.layer.name)} failed: ${messageOf(cause)}`, { cause });
    }
  }
  return at;
}
