import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';

function fieldsOf({ input, output, size, stride, dilation, padBefore }: WindowAxis): number[] {
  return [input, output, size, stride, dilation, padBefore];
}

/** The `Geometry` of assembly/convolution.ts. */
export function geometryTable(arena: Arena, { y, x, channels }: Window, filters: number, groups = 1): Address {
  return arena.table([...fieldsOf(y), ...fieldsOf(x), channels, filters, groups]);
}
