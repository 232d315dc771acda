import * as tf from '@tensorflow/tfjs';
import { messageOf, SteelyardError } from '../../../errors.js';
import { topologicalOrder } from '../../../math/topological-order.js';
import { quoted } from '../../../text.js';
import { type JvpTensor, reshape, stopGradient } from '../jvp.js';
import { type ActivationObject, finiteDifferenceJvp, finiteDifferenceLayer } from './finite-differences.js';
import type { ForwardPass, JvpCall, TfLayer } from './pass.js';
import { ACTIVATIONS } from './rules/activations.js';
import { jvpRuleFor } from './rules/index.js';

/** What flows between layers. The mask marks the steps of a sequence that are not padding. */
export interface MaskedTensor extends JvpTensor {
  readonly mask?: tf.Tensor;
}

/** One use of a layer, or its activation. Nested models are unfolded. */
export interface LayerStep {
  readonly layer: TfLayer;
  /** `reshape` leaves the numbers and their order as they are. */
  readonly kind?: 'input' | 'reshape' | 'softmax' | 'sigmoid' | 'differences';
  readonly inputs: readonly StepOutput[];
  run(inputs: readonly MaskedTensor[], pass: ForwardPass): MaskedTensor[];
}

/** One output of a step. */
export interface StepOutput {
  readonly step: LayerStep;
  readonly index: number;
}

type GraphNode = TfLayer['inboundNodes'][number];

function firstOutput(step: LayerStep): StepOutput {
  return { step, index: 0 };
}

function kindOf(layer: TfLayer): LayerStep['kind'] {
  const name = layer.getClassName();
  const { dataFormat, rate } = layer as { dataFormat?: string; rate?: number };
  if (name === 'Softmax') return 'softmax';
  const keepsOrder = name === 'Flatten' ? dataFormat !== 'channelsFirst' : name === 'Reshape' || name === 'Activation';
  return keepsOrder || (name === 'Dropout' && rate === 0) ? 'reshape' : undefined;
}

function withMasks(layer: TfLayer, inputs: readonly MaskedTensor[], outputs: readonly JvpTensor[]): MaskedTensor[] {
  const masks = inputs.map(({ mask }) => mask ?? null) as tf.Tensor[];
  const values = inputs.map(({ value }) => value);
  const [made] = layer.supportsMasking ? [layer.computeMask(values, masks)].flat(2) : [];
  const mask = made ? stopGradient(() => tf.clone(made)) : undefined;
  return outputs.map(({ value, tangent }, index) => ({ value, tangent, mask: index === 0 ? mask : undefined }));
}

function activated(layer: TfLayer, input: StepOutput): StepOutput {
  const { activation } = layer as { activation?: ActivationObject };
  const name = activation?.getClassName() ?? 'linear';
  if (!activation || name === 'linear') return input;
  const rule = ACTIVATIONS.get(name);
  const apply =
    rule ?? ((x: JvpTensor): JvpTensor => finiteDifferenceJvp([x], ([value]) => [activation.apply(value)])[0]);
  const kind = name === 'softmax' || name === 'sigmoid' ? name : rule ? undefined : 'differences';
  return firstOutput({ layer, kind, inputs: [input], run: ([x]) => [{ ...apply(x), mask: x.mask }] });
}

/**
 * Turns layers into steps. A layer's path is its index in each enclosing model; its site adds the number of the use.
 */
class StepPlanner {
  private readonly uses: Map<string, number> = new Map();

  /** Adds a layer's steps, and returns a function that gives its output at an index. */
  apply(layer: TfLayer, inputs: readonly StepOutput[], path: string): (index: number) => StepOutput {
    if (layer instanceof tf.Sequential) {
      const output = layer.layers.reduce((x, child, index) => this.apply(child, [x], `${path}/${index}`)(0), inputs[0]);
      return () => output;
    }
    if (layer instanceof tf.LayersModel) return this.functional(layer, inputs, path);
    if (layer.getClassName() === 'InputLayer') return () => inputs[0];
    const output =
      layer.getClassName() === 'TimeDistributed' ? this.timeDistributed(layer, inputs[0], path) : undefined;
    return output ? () => output : this.leaf(layer, inputs, path);
  }

  private leaf(layer: TfLayer, inputs: readonly StepOutput[], path: string): (index: number) => StepOutput {
    const use = this.uses.get(path) ?? 0;
    this.uses.set(path, use + 1);
    const rule = jvpRuleFor(layer);
    const run: LayerStep['run'] = (tensors, pass) => {
      // Keras leaves the padding out of the average, and TensorFlow.js does not.
      if (tensors[0].mask && layer.getClassName() === 'GlobalAveragePooling1D') {
        throw new SteelyardError('it does not apply the mask of "mask_zero" or a Masking layer. Remove the mask.');
      }
      const call: JvpCall<TfLayer> = { layer, inputs: tensors, mask: tensors[0].mask, pass, site: `${path}#${use}` };
      return withMasks(layer, tensors, rule ? [rule(call as JvpCall<never>)] : finiteDifferenceLayer(call));
    };
    const step: LayerStep = { layer, kind: rule ? kindOf(layer) : 'differences', inputs, run };
    if (!rule) return (index) => ({ step, index });
    const output = activated(layer, firstOutput(step));
    return () => output;
  }

  private functional(
    model: tf.LayersModel,
    inputs: readonly StepOutput[],
    path: string,
  ): (index: number) => StepOutput {
    const applied = new Map<GraphNode, (index: number) => StepOutput>();
    const resolve = (tensor: tf.SymbolicTensor): StepOutput => {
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
  private timeDistributed(layer: TfLayer, input: StepOutput, path: string): StepOutput {
    const fold: LayerStep['run'] = ([x]) => [reshape(x, [-1, ...x.value.shape.slice(2)])];
    const unfold: LayerStep['run'] = ([y, x]) => [
      { ...reshape(y, [...x.value.shape.slice(0, 2), ...y.value.shape.slice(1)]), mask: x.mask },
    ];
    const rows = firstOutput({ layer, kind: 'reshape', inputs: [input], run: fold });
    const inner = this.apply(Reflect.get(layer, 'layer'), [rows], `${path}/0`)(0);
    return firstOutput({ layer, kind: 'reshape', inputs: [inner, input], run: unfold });
  }
}

/** Plans a model and returns its output. A row holds the model's inputs one after the other. */
export function planModel(model: tf.LayersModel, inputShapes: readonly number[][]): StepOutput {
  const sizes = inputShapes.map((shape) => tf.util.sizeFromShape(shape));
  const run: LayerStep['run'] = ([{ value }]) =>
    (sizes.length > 1 ? tf.split(value, sizes, 1) : [value]).map((part, index) => ({
      value: tf.reshape(part, [-1, ...inputShapes[index]]),
    }));
  const step: LayerStep = { layer: model, kind: 'input', inputs: [], run };
  const inputs = sizes.map((_, index) => ({ step, index }));
  return new StepPlanner().apply(model, inputs, '')(0);
}

/** Every step that `output` depends on, each after its inputs. */
export function stepsTo(output: StepOutput): LayerStep[] {
  return [...topologicalOrder(output.step, ({ inputs }) => inputs.map(({ step }) => step))];
}

/** Follows an output back through all steps that only reshape. */
export function sourceOf(output: StepOutput): StepOutput {
  return output.step.kind === 'reshape' ? sourceOf(output.step.inputs[0]) : output;
}

/** Runs the steps on a matrix of rows, and returns a function that gives the tensor at any step's output. */
export function runSteps(
  steps: Iterable<LayerStep>,
  rows: tf.Tensor,
  pass: ForwardPass,
): (output: StepOutput) => MaskedTensor {
  const tensors = new Map<LayerStep, MaskedTensor[]>();
  const at = ({ step, index }: StepOutput): MaskedTensor => (tensors.get(step) as MaskedTensor[])[index];
  for (const step of steps) {
    try {
      tensors.set(step, step.run(step.kind === 'input' ? [{ value: rows }] : step.inputs.map(at), pass));
    } catch (cause) {
      throw new SteelyardError(`Layer ${quoted(step.layer.name)} failed: ${messageOf(cause)}`, { cause });
    }
  }
  return at;
}
