import type { Shape } from '../../math/shapes.js';

export interface WeightSpec {
  readonly layer: string;
  /** The last part of the weight's name, such as `kernel`. */
  readonly role: string;
  readonly shape: Shape;
  readonly trainable: boolean;
  /** As the topology gives it; read only when a model comes without weights. */
  readonly initializer: unknown;
}

/** How a window slides along one axis. */
export interface WindowAxis {
  readonly input: number;
  readonly output: number;
  readonly size: number;
  readonly stride: number;
  readonly dilation: number;
  /** Padding ahead of the first element. */
  readonly padBefore: number;
}

/** A window over a channels-last image. A sequence is an image one element wide. */
export interface Window {
  readonly y: WindowAxis;
  readonly x: WindowAxis;
  readonly channels: number;
}

/** In the order of the kernels' enumeration. */
export const SMOOTH_ACTIVATIONS = ['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign', 'swish'] as const;
export type SmoothActivation = (typeof SMOOTH_ACTIVATIONS)[number];

export interface AffineWeights {
  readonly kernel: WeightSpec;
  readonly bias: WeightSpec | undefined;
}

export interface LayerNormOptions {
  /** How many trailing elements are normalized together. */
  readonly width: number;
  readonly epsilon: number;
  readonly gamma: WeightSpec | undefined;
  readonly beta: WeightSpec | undefined;
}

export type Operation =
  | { readonly kind: 'input' | 'reshape' | 'add' | 'multiply' | 'softmax' }
  | ({ readonly kind: 'dense' } & AffineWeights)
  | ({ readonly kind: 'convolution'; readonly window: Window } & AffineWeights)
  | { readonly kind: 'maxPool' | 'averagePool'; readonly window: Window }
  /** min(x, cap) above zero, and leak * x below. */
  | { readonly kind: 'rectifier'; readonly leak: number; readonly cap: number }
  | { readonly kind: 'smooth'; readonly activation: SmoothActivation }
  /** `site` names this use of the layer, so that a shared layer draws a mask for each use. */
  | { readonly kind: 'dropout'; readonly rate: number; readonly site: string }
  | { readonly kind: 'embedding'; readonly table: WeightSpec }
  | ({ readonly kind: 'layerNorm' } & LayerNormOptions)
  | { readonly kind: 'concatenate'; readonly axis: number };

export interface GraphNode {
  readonly layer: string;
  readonly operation: Operation;
  readonly inputs: readonly GraphNode[];
  readonly shape: Shape;
}
