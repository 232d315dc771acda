import * as tf from '@tensorflow/tfjs';
import { SteelyardError } from '../../../errors.js';
import { isCount } from '../../../guards.js';
import type { ModelDefinition, WeightTensor } from '../../../model/definition.js';
import { quoted } from '../../../text.js';
import { cpuBackend, onBackend } from '../backend.js';
import { type JvpTensor, reshape } from '../jvp.js';
import type { BoundWeights, PassMode, TfjsModel, TokenColumns } from '../model.js';
import { cloneModel, type ModelClone, matchVariables, releaseWeights } from './model-clone.js';
import { refuseIgnoredOptions } from './options.js';
import type { TfLayer, TfVariable } from './pass.js';
import { type LayerStep, planModel, runSteps, type StepOutput, sourceOf, stepsTo } from './plan.js';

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

/** A model that has no graph, as a list of steps through the layers of TensorFlow.js. */
export class TracedModel implements TfjsModel {
  readonly inputSize: number;
  readonly outputSize: number;
  readonly activationsPerRow: number = 0;
  readonly regularizers: TfjsModel['regularizers'];
  readonly untrained: ReadonlySet<WeightTensor>;
  readonly hasStatistics: boolean;
  readonly tokens: readonly TokenColumns[];
  private readonly frozen: Map<WeightTensor, JvpTensor> = new Map();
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
    this.tensors = matchVariables(clone, definition.weights);
    this.untrained = new Set(
      [...clone.untrained].map((variable) => this.tensorOf(variable)).filter(({ trainable }) => trainable),
    );
    this.regularizers = this.findRegularizers();

    const output = planModel(clone.model, inputShapes);
    const shapes = this.inferShapes(stepsTo(output));
    for (const shape of [...shapes.values()].flat()) this.activationsPerRow += tf.util.sizeFromShape(shape);
    this.outputSize = tf.util.sizeFromShape(shapes.get(output.step)?.[output.index] ?? []);
    const { step: last } = sourceOf(output);
    const spansRow = shapes.get(last)?.[0].at(-1) === this.outputSize;
    this.logits = last.kind === 'sigmoid' || (last.kind === 'softmax' && spansRow) ? last.inputs[0] : output;
    this.steps = stepsTo(this.logits);
    this.hasStatistics = this.steps.some(
      ({ layer }) =>
        layer.getClassName() === 'BatchNormalization' && this.tensorOf(Reflect.get(layer, 'movingMean')).trainable,
    );
    this.tokens = this.findTokens();
  }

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

  forward(rows: tf.Tensor, bound: BoundWeights, mode: PassMode): JvpTensor {
    const { frozen } = this;
    for (const weight of this.definition.weights) {
      if (weight.trainable || frozen.has(weight)) continue;
      frozen.set(weight, { value: tf.keep(tf.tensor(weight.values, [...weight.shape])) });
    }
    const at = this.run(this.steps, rows, new Map([...frozen, ...bound]), mode);
    return reshape(at(this.logits), [-1, this.outputSize]);
  }

  dispose(): void {
    for (const { value } of this.frozen.values()) value.dispose();
    this.clone.dispose();
  }

  private run(
    steps: readonly LayerStep[],
    rows: tf.Tensor,
    bound: BoundWeights,
    { seed, onStatistic }: PassMode,
  ): (output: StepOutput) => JvpTensor {
    return runSteps(steps, rows, {
      seed,
      weight: (variable) => reshape(bound.get(this.tensorOf(variable)) as JvpTensor, this.tensorOf(variable).shape),
      usesBatchStatistics: (mean) => (seed !== undefined || onStatistic !== undefined) && this.tensorOf(mean).trainable,
      onStatistic: (variable, value) =>
        this.tensorOf(variable).trainable && onStatistic?.(this.tensorOf(variable), value),
    });
  }

  private findTokens(): TokenColumns[] {
    if (this.clone.model.inputs.length > 1) return [];
    return this.steps
      .filter(({ layer, inputs }) => layer.getClassName() === 'Embedding' && sourceOf(inputs[0]).step.kind === 'input')
      .map(({ layer }) => ({
        layer: layer.name,
        entries: Reflect.get(layer, 'inputDim'),
        columns: Array.from({ length: this.inputSize }, (_, column) => column),
      }));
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
        const at = this.run(steps, tf.zeros([1, this.inputSize]), bound, {});
        for (const step of steps) {
          for (let index = 0; at({ step, index }); index++) shapes.get(step)?.push(at({ step, index }).value.shape);
        }
      }),
    );
    return shapes;
  }

  private findRegularizers(): TfjsModel['regularizers'] {
    const found = new Map<WeightTensor, { l1: number; l2: number }>();
    for (const [variable, regularizer] of this.clone.variables) {
      const tensor = this.tensorOf(variable);
      if (!regularizer || !tensor.trainable) continue;
      if (regularizer.getClassName() !== 'L1L2') {
        throw new SteelyardError(`The weight ${quoted(tensor.name)} has a custom regularizer. Use l1, l2 or l1l2.`);
      }
      const { l1, l2 } = regularizer.getConfig();
      found.set(tensor, { l1: Number(l1), l2: Number(l2) });
    }
    return found;
  }
}
