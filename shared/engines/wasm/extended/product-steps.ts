import { sizeOf } from '../../../math/shapes.js';
import type { FusedNode } from '../fusion.js';
import { affineStep, type Bilinear } from '../steps/bilinear.js';
import type { StepDefinition, StepSite } from '../steps/step.js';
import { chooseConvolution } from './convolution.js';
import { blockedProduct } from './product.js';

/** A smaller product for each row is left to the plain kernels, which skip zeros. */
const MIN_BLOCKED_COST = 2 ** 18;

function definitionOf(createMap: (site: StepSite) => Bilinear): StepDefinition {
  return { form: 'affine', reads: 'factors', create: (site) => affineStep(site, createMap(site)) };
}

/** The steps that take the place of the plain ones where a graph has the second binary. */
export function productStep({ operation, inputs, shape }: FusedNode): StepDefinition | undefined {
  const outputs = shape[shape.length - 1];
  if (operation.kind === 'convolution') {
    return definitionOf(({ arena }) => chooseConvolution(arena, operation.window, outputs, operation.groups));
  }
  if (operation.kind !== 'dense' || sizeOf(inputs[0].shape) * outputs < MIN_BLOCKED_COST) return undefined;
  return definitionOf(({ arena }) => blockedProduct(arena, sizeOf(shape) / outputs, inputs[1].shape[0], outputs));
}
