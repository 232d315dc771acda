import * as tf from '@tensorflow/tfjs';
import { SteelyardError } from '../../errors.js';
import { isCount } from '../../guards.js';
import { layerSizesOf, type ModelDefinition, type WeightTensor } from '../../model/definition.js';
import { quoted } from '../../text.js';
import { cpuBackend, onBackend } from './backend.js';
import { type JvpTensor, reshape } from './jvp.js';
import { cloneModel, type ModelClone, matchVariables, releaseWeights } from './model-clone.js';
import { refuseIgnoredOptions } from './options.js';
import type { ForwardPass, TfLayer, TfVariable } from './pass.js';
import { Penalty, type PenaltyTerm } from './penalty.js';
import { type LayerStep, planModel, runSteps, type StepOutput, sourceOf, stepsTo } from './plan.js';
import type { BatchNormalizationLayer } from './rules/normalization.js';

/** The weights of one pass as tensors. */
export type BoundWeights = ReadonlyMap<WeightTensor, JvpTensor>;

function describeLayers(layers: readonly TfLayer[]): string {
  const names = [...new Set(layers)].map((layer) => `${quoted(layer.name)} (${layer.getClassName()})`);
  return names.length > 4 ? `${names.slice(0, 3).join(', ')} and ${names.length - 3} more` : names.join(', ');
}

function inputShapesOf({ inputs, outputs }: tf.LayersModel): number[][] {
  if (outputs.length !== 1) throw new SteelyardError(`The model has ${outputs.length} outputs. Join them into one.`);
  const shapes = inputs.map(({ shape }) => shape.slice(1));
  if (shapes.every((shape): shape is number[] => shape.every(isCount))) return shapes;
  throw new SteelyardError("Every axis of the model's input but the first needs a fixed length.");
}

/** A model as a list of steps on tensors, with each weight's offset in w. It is independent of the backend. */
export class TracedModel {
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  /** How many activations the steps compute for one row. */
  readonly activationsPerRow: number = 0;
  /** The offset in w of each tensor that it holds. */
  readonly offsets: Map<WeightTensor, number> = new Map();
  /** The batch normalization statistics that are part of w. */
  readonly statistics: Map<TfVariable, WeightTensor> = new Map();
  /** Tensors in w that their layer does not train. They have no tangent and no gradient. */
  readonly untrained: ReadonlySet<WeightTensor>;
  readonly penalty: Penalty;
  private readonly tensors: ReadonlyMap<TfVariable, WeightTensor>;
  private readonly logits: StepOutput;
  private readonly steps: readonly LayerStep[];

  static async create(definition: ModelDefinition): Promise<TracedModel> {
    const clone = await cloneModel(definition.topology);
    try {
      refuseIgnoredOptions(definition.topology, clone.model);
      releaseWeights(clone);
      return new TracedModel(definition, clone);
    } catch (error) {
      clone.dispose();
      throw error;
    }
  }

  private constructor(
    readonly definition: ModelDefinition,
    private readonly clone: ModelClone,
  ) {
    const inputShapes = inputShapesOf(clone.model);
    this.inputSize = inputShapes.reduce((size, shape) => size + tf.util.sizeFromShape(shape), 0);
    this.layerSizes = layerSizesOf(definition);
    this.tensors = matchVariables(clone, definition.weights);
    let offset = 0;
    for (const tensor of definition.weights.filter(({ trainable }) => trainable)) {
      this.offsets.set(tensor, offset);
      offset += tensor.values.length;
    }
    this.untrained = new Set(
      [...this.tensors].filter(([made, given]) => given.trainable && !made.trainable).map(([, given]) => given),
    );
    this.penalty = new Penalty(this.penaltyTerms());

    const output = planModel(clone.model, inputShapes);
    const shapes = this.inferShapes(stepsTo(output));
    for (const shape of [...shapes.values()].flat()) this.activationsPerRow += tf.util.sizeFromShape(shape);
    this.outputSize = tf.util.sizeFromShape(shapes.get(output.step)?.[output.index] ?? []);
    const { step: last } = sourceOf(output);
    const spansRow = shapes.get(last)?.[0].at(-1) === this.outputSize;
    this.logits = last.kind === 'sigmoid' || (last.kind === 'softmax' && spansRow) ? last.inputs[0] : output;
    this.steps = stepsTo(this.logits);

    for (const { layer } of this.steps.filter((step) => step.layer.getClassName() === 'BatchNormalization')) {
      const { movingMean, movingVariance } = layer as unknown as BatchNormalizationLayer;
      for (const variable of [movingMean, movingVariance]) {
        if (this.tensorOf(variable).trainable) this.statistics.set(variable, this.tensorOf(variable));
      }
    }
  }

  /** Where the engine departs from exact products, or from what `model.fit` would do. */
  notes(): string[] {
    const inexact = this.steps.filter(({ kind }) => kind === 'differences').map(({ layer }) => layer);
    // TensorFlow.js saves a depthwise layer's regularizer as its constraint too.
    const constrained = [...this.tensors.keys()].some(
      (variable) => (Reflect.get(variable, 'constraint')?.getClassName() ?? 'L1L2') !== 'L1L2',
    );
    return [
      inexact.length > 0 &&
        `There is no tangent rule for ${describeLayers(inexact)}, so Hessian-vector products are approximate: ` +
          'they fall back to finite differences there. Gradients are exact.',
      constrained && "The model's weight constraints are not applied.",
      this.clone.wasStateful && 'Stateful layers start every row from a zero state.',
    ].filter((note) => note !== false);
  }

  /** Checks embedding indices here, because a GPU would silently accept one that is out of range. */
  checkTokens(inputs: Float32Array): void {
    if (this.clone.model.inputs.length > 1) return;
    for (const { layer, inputs: links } of this.steps) {
      if (layer.getClassName() !== 'Embedding' || sourceOf(links[0]).step.kind !== 'input') continue;
      const count: number = Reflect.get(layer, 'inputDim');
      const wrong = inputs.find((token) => !(token >= 0 && token < count));
      if (wrong === undefined) continue;
      throw new SteelyardError(
        `Layer ${quoted(layer.name)} takes indices from 0 to ${count - 1}, but got ${wrong}. ` +
          'Its inputs must not be scaled: set "scaling": "none" in the task.',
      );
    }
  }

  /** The part of a vector of weight space that belongs to `weight`, as a tensor on the current backend. */
  partOf(vector: Float32Array, weight: WeightTensor): tf.Tensor {
    const start = this.offsets.get(weight) as number;
    return tf.tensor(vector.slice(start, start + weight.values.length), [...weight.shape]);
  }

  /** z as a matrix, on the current backend. */
  forward(inputs: Float32Array, bound: BoundWeights, mode: Pick<ForwardPass, 'seed' | 'batchStatistics'>): JvpTensor {
    return reshape(this.run(this.steps, inputs, bound, mode)(this.logits), [-1, this.outputSize]);
  }

  dispose(): void {
    this.clone.dispose();
  }

  private run(
    steps: readonly LayerStep[],
    inputs: Float32Array,
    bound: BoundWeights,
    mode: Pick<ForwardPass, 'seed' | 'batchStatistics'>,
  ): (output: StepOutput) => JvpTensor {
    return runSteps(steps, tf.tensor(inputs, [inputs.length / this.inputSize, this.inputSize]), {
      ...mode,
      weight: (variable) => bound.get(this.tensorOf(variable)) as JvpTensor,
      isInWeights: (variable) => this.statistics.has(variable),
    });
  }

  private tensorOf(variable: TfVariable): WeightTensor {
    const tensor = this.tensors.get(variable);
    if (tensor) return tensor;
    throw new SteelyardError(`The weight ${quoted(variable.originalName)} must be made in its layer's build().`);
  }

  /** The shapes of every step's outputs for one row: a custom layer may misstate its own. */
  private inferShapes(steps: readonly LayerStep[]): Map<LayerStep, number[][]> {
    const shapes = new Map<LayerStep, number[][]>(steps.map((step) => [step, []]));
    onBackend(cpuBackend(), () =>
      tf.tidy(() => {
        const { weights } = this.definition;
        const bound = new Map(
          weights.map((weight) => [weight, { value: tf.tensor(weight.values, [...weight.shape]) }]),
        );
        const at = this.run(steps, new Float32Array(this.inputSize), bound, {});
        for (const step of steps) {
          for (let index = 0; at({ step, index }); index++) shapes.get(step)?.push(at({ step, index }).value.shape);
        }
      }),
    );
    return shapes;
  }

  private penaltyTerms(): PenaltyTerm[] {
    const terms = new Map<number, PenaltyTerm>();
    for (const [variable, regularizer] of this.clone.variables) {
      const tensor = this.tensorOf(variable);
      const start = this.offsets.get(tensor);
      if (!regularizer || start === undefined) continue;
      if (regularizer.getClassName() !== 'L1L2') {
        throw new SteelyardError(`The weight ${quoted(tensor.name)} has a custom regularizer. Use l1, l2 or l1l2.`);
      }
      const { l1, l2 } = regularizer.getConfig();
      terms.set(start, { start, end: start + tensor.values.length, l1: Number(l1), l2: Number(l2) });
    }
    return [...terms.values()];
  }
}
