import type { Lowering } from '../operator.js';
import { ELEMENTWISE } from './elementwise.js';
import { NORMALIZATION } from './normalization.js';
import { PRODUCTS } from './products.js';
import { RECURRENT } from './recurrent.js';
import { SHAPES } from './shapes.js';
import { WINDOWS } from './windows.js';

/** Every operator that the reader takes. docs/models.md lists them. */
export const OPERATORS: ReadonlyMap<string, Lowering> = new Map(
  [ELEMENTWISE, NORMALIZATION, PRODUCTS, RECURRENT, SHAPES, WINDOWS].flatMap(Object.entries),
);
