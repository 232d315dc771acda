import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from '../steps/bilinear.js';
import { depthwiseConvolution } from './depthwise.js';
import { geometryTable } from './geometry.js';
import { blockedProduct } from './product.js';
import { suitsWinograd, winogradConvolution } from './winograd.js';

function patchConvolution(arena: Arena, window: Window, filters: number, groups: number): Bilinear {
  const { threads } = arena.extended;
  const geometry = geometryTable(arena, window, filters, groups);
  const positions = window.y.output * window.x.output;
  const patchSize = (window.y.size * window.x.size * window.channels) / groups;
  const rowCost = positions * patchSize * filters;
  return {
    addOutput(y: Address, x: Address, w: Address, rows: number): void {
      const pixels = threads.split(rows * positions, 4, rows * rowCost);
      threads.run(
        'addConvolution',
        pixels.map((range) => [y, x, w, geometry, ...range]),
      );
    },
    addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
      const elements = threads.split(patchSize, 4, rows * rowCost);
      threads.run(
        'addConvolutionWeightGradient',
        elements.map((range) => [dw, x, dy, geometry, rows * positions, ...range]),
      );
    },
    addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
      // Patches overlap, so a thread takes whole images.
      const pixels = threads.split(rows * positions, positions, rows * rowCost);
      threads.run(
        'addConvolutionInputGradient',
        pixels.map((range) => [dx, dy, w, geometry, ...range]),
      );
    },
  };
}

function isPointwise({ input, output, size, stride, padBefore }: WindowAxis): boolean {
  return size === 1 && stride === 1 && padBefore === 0 && input === output;
}

/** The method follows from the shapes alone, so that a row's outputs do not depend on the size of its batch. */
export function chooseConvolution(arena: Arena, window: Window, filters: number, groups: number): Bilinear {
  const { y, x, channels } = window;
  if (groups > 1) {
    return groups === channels
      ? depthwiseConvolution(arena, window, filters)
      : patchConvolution(arena, window, filters, groups);
  }
  if (isPointwise(y) && isPointwise(x)) return blockedProduct(arena, y.input * x.input, channels, filters);
  if (suitsWinograd(window, filters)) return winogradConvolution(arena, window, filters);
  return patchConvolution(arena, window, filters, 1);
}
