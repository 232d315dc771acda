import { SteelyardError } from '../../../errors.js';
import { quoted } from '../../../text.js';
import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';
import type { KernelStep, Parameter, Tensor } from './step.js';

export function embeddingStep(arena: Arena, x: Tensor, y: Tensor, table: Parameter, layer: string): KernelStep {
  const { kernels } = arena;
  const width = y.size / x.size;
  const entries = table.size / width;
  // Computed indices may give y derivatives, all zero, although the table is frozen.
  const spread = (dy: Address, rows: number): void => {
    if (table.result) kernels.spreadLookups(dy, x.value, table.result, rows * x.size, width);
  };
  return {
    forward({ rows, firstRow }): void {
      const indices = arena.view(x.value, rows * x.size);
      for (let i = 0; i < indices.length; i++) {
        if (Number.isInteger(indices[i]) && indices[i] >= 0 && indices[i] < entries) continue;
        throw new SteelyardError(
          `The embedding ${quoted(layer)} takes whole numbers from 0 to ${entries - 1}, but row ` +
            `${firstRow + Math.floor(i / x.size) + 1} of the batch holds ${indices[i]}. Its inputs must not be scaled: set "scaling": "none" in the task.`,
        );
      }
      arena.clear(y.value, rows * y.size);
      kernels.addLookups(y.value, x.value, table.value, rows * x.size, width);
    },
    tangent(rows: number): void {
      arena.clear(y.tangent, rows * y.size);
      if (table.tangent) kernels.addLookups(y.tangent, x.value, table.tangent, rows * x.size, width);
    },
    gradient: (rows) => spread(y.adjoint, rows),
    hvp: (rows) => spread(y.adjointTangent, rows),
  };
}
