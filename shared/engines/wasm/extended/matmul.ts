import { sizeOf } from '../../../math/shapes.js';
import { FLOAT } from '../arena.js';
import type { FusedNode } from '../fusion.js';
import { type AddProduct, productStep } from '../steps/merge.js';
import type { StepDefinition, StepSite } from '../steps/step.js';
import type { ProductKernels } from './product-kernels.js';

/** The matrices in the last two axes of a tensor with this node's shape. */
interface Factor {
  readonly node: FusedNode;
  readonly transposed?: boolean;
}

function layoutOf({ node: { shape }, transposed }: Factor): { sides: number[]; strides: [number, number] } {
  const [height, width] = shape.slice(-2);
  return transposed ? { sides: [width, height], strides: [1, width] } : { sides: [height, width], strides: [width, 1] };
}

/** C = A B, or C += A B, for each matrix of each row. */
function products({ arena }: StepSite, add: boolean, c: FusedNode, a: Factor, b: Factor): AddProduct {
  const { threads } = arena.extended;
  const [left, right] = [a, b].map(layoutOf);
  const [[height, depth], [, width]] = [left.sides, right.sides];
  const matrices = sizeOf(c.shape) / (height * width);
  const offset = ({ batched }: FusedNode, size: number, i: number): number =>
    (batched ? i : i % matrices) * size * FLOAT;
  return (to, first, second, rows) => {
    const calls = Array.from({ length: rows * matrices }, (_, i): Parameters<ProductKernels['product']> => {
      const [p, q] = [first + offset(a.node, height * depth, i), second + offset(b.node, depth * width, i)];
      return [
        to + offset(c, height * width, i),
        width,
        p,
        ...left.strides,
        q,
        ...right.strides,
        height,
        width,
        depth,
        add,
      ];
    });
    // All rows add to the same matrices of an unbatched tensor, so they take turns.
    const together = c.batched ? calls.length : matrices;
    const isShared = threads.split(together, 1, together * height * width * depth).length > 1;
    const step = isShared ? together : 1;
    for (let i = 0; i < calls.length; i += step) threads.run('product', calls.slice(i, i + step));
  };
}

export const matmul: StepDefinition = {
  form: 'affine',
  reads: 'factors',
  create(site) {
    const y = site.node;
    const [a, b] = y.inputs;
    const toSecond = products(site, true, b, { node: a, transposed: true }, { node: y });
    return productStep(site, {
      setOutput: products(site, false, y, { node: a }, { node: b }),
      addOutput: products(site, true, y, { node: a }, { node: b }),
      transposes: [
        products(site, true, a, { node: y }, { node: b, transposed: true }),
        (to, dy, first, rows) => toSecond(to, first, dy, rows),
      ],
    });
  },
};
