// The graph that every model reader produces and both engines run. Shapes leave the batch axis out: a batched node has
// one tensor of its shape for each row, and an unbatched node, which depends on weights and constants alone, has one in
// all. Tensors are float32 and row-major, and images are channels-last.
import type { Shape } from '../../math/shapes.js';

export interface WeightSpec {
  readonly layer: string;
  /** The last part of the weight's name, such as `kernel`. */
  readonly role: string;
  /** Its whole name, where the file gives one. Otherwise it is found by its layer and role. */
  readonly name?: string;
  readonly shape: Shape;
  readonly trainable: boolean;
  /** As the topology gives it; read only when a model comes without weights. */
  readonly initializer?: unknown;
  /** Adds l1 |w| + l2 w^2 to the training loss. */
  readonly regularizer?: { readonly l1: number; readonly l2: number };
}

/** How a window slides along one axis. The padding after the last element follows from `output`. */
export interface WindowAxis {
  readonly input: number;
  readonly output: number;
  readonly size: number;
  readonly stride: number;
  readonly dilation: number;
  /** Padding ahead of the first element. */
  readonly padBefore: number;
}

/** A window over a channels-last image. A sequence, of shape [length, channels], is an image one element wide. */
export interface Window {
  readonly y: WindowAxis;
  readonly x: WindowAxis;
  readonly channels: number;
}

/** Functions of each element that have a second derivative, in the order of the kernels' enumeration. */
export const SMOOTH_FUNCTIONS = [
  ...['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign', 'swish'],
  ...['gelu', 'geluTanh', 'hardSwish', 'erf', 'exp', 'log', 'sqrt', 'rsqrt', 'reciprocal'],
] as const;
/** `hardSwish` is x clip(x / 6 + 1 / 2, 0, 1), and `geluTanh` is GELU's approximation by tanh. */
export type SmoothFunction = (typeof SMOOTH_FUNCTIONS)[number];

/** Each comment starts with the operation's inputs. Parameters, in capitals, are unbatched. */
export type Operation =
  /** A row of the batch. A model with several inputs has them one after the other, and slices this node. */
  | { readonly kind: 'input'; readonly shape: Shape }
  | { readonly kind: 'weight'; readonly spec: WeightSpec }
  | { readonly kind: 'constant'; readonly shape: Shape; readonly values: Float32Array }
  /** (x) */
  | { readonly kind: 'reshape'; readonly shape: Shape }
  /** (x) Axis i of the result is axis order[i] of x. */
  | { readonly kind: 'transpose'; readonly order: readonly number[] }
  /** (x) `length` elements from `start` on. The step may be negative. */
  | {
      readonly kind: 'slice';
      readonly axis: number;
      readonly start: number;
      readonly length: number;
      readonly step: number;
    }
  /** (x, ...) */
  | { readonly kind: 'concatenate'; readonly axis: number }
  /** (x) Adds zeros around each axis. */
  | { readonly kind: 'pad'; readonly before: readonly number[]; readonly after: readonly number[] }
  /** (x) Repeats x, by NumPy's rules. */
  | { readonly kind: 'broadcast'; readonly shape: Shape }
  /** (x) The axis stays, with length 1. */
  | { readonly kind: 'sum'; readonly axis: number }
  /** (a, b, ...) and (a, b), broadcast by NumPy's rules. */
  | { readonly kind: 'add' | 'multiply' }
  /** (a, b) 1 where it holds and 0 elsewhere, broadcast. It has no derivative. */
  | { readonly kind: 'greater' | 'equal' }
  /** (condition, a, b) a where the condition is not 0, broadcast. The other value may be infinite, as in a mask. */
  | { readonly kind: 'select' }
  /** (x) min(x, cap) above zero, and leak * x below. */
  | { readonly kind: 'rectifier'; readonly leak: number; readonly cap: number }
  /** (x) */
  | { readonly kind: 'smooth'; readonly activation: SmoothFunction }
  /** (x) Over the last axis. */
  | { readonly kind: 'softmax' | 'logSoftmax' }
  /** (x) `site` names this use of the layer, so that a shared layer draws a mask for each use. */
  | { readonly kind: 'dropout'; readonly rate: number; readonly site: string }
  /** (x [..., in], KERNEL [in, out], BIAS? [out]) */
  | { readonly kind: 'dense' }
  /** (a [..., m, k], b [..., k, n]) with the same leading axes. */
  | { readonly kind: 'matmul' }
  /** (x, KERNEL [height, width?, channels / groups, filters], BIAS? [filters]) Each group has consecutive filters. */
  | { readonly kind: 'convolution'; readonly window: Window; readonly groups: number }
  /** (x) Padding never wins and is not counted. */
  | { readonly kind: 'maxPool' | 'averagePool'; readonly window: Window }
  /** (indices, TABLE [entries, width]) */
  | { readonly kind: 'embedding' }
  /** (x) Brings each run of `width` elements to mean 0 and variance 1, as layer and group normalization do. */
  | { readonly kind: 'normalize'; readonly width: number; readonly epsilon: number }
  /** (x, SCALE, SHIFT?) x * scale + shift, where both have the shape of the last axes of x. */
  | { readonly kind: 'scaleShift' }
  /**
   * (x, SCALE, SHIFT, MEAN, VARIANCE) over the last axis. A batch with a seed uses its own statistics if the mean and
   * variance are weights in w; see docs/engines.md. Those two never get a derivative.
   */
  | { readonly kind: 'batchNorm'; readonly epsilon: number }
  /**
   * (x [steps, gates * units], KERNEL [units, gates * units], BIAS [gates * units]) to the hidden states [steps, units],
   * from a zero state. x is the input's projection, and the bias is added to the state's. `unrollRecurrent` defines it.
   */
  | { readonly kind: 'recurrent'; readonly cell: 'lstm' | 'gru' };

export interface GraphNode {
  /** The layer or operator of the user's file that it comes from, for messages. */
  readonly layer: string;
  readonly operation: Operation;
  readonly inputs: readonly GraphNode[];
  readonly shape: Shape;
  readonly batched: boolean;
}

export type FinalActivation = 'softmax' | 'sigmoid' | 'linear';

export interface Graph {
  /** Every node after its inputs. The first is the model's input and the last gives the logits. */
  readonly nodes: readonly GraphNode[];
  /** Every weight of the model, also those that the logits do not depend on. */
  readonly weights: readonly WeightSpec[];
  readonly finalActivation: FinalActivation;
}

/** The `class_name` of a topology that is a graph already, as `serializeGraph` writes it. */
export const SERIALIZED_GRAPH = 'SteelyardGraph';
