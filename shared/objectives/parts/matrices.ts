// Terms for matrices, which are row-major.
import { Term, type TermInput } from './term.js';

/** For each list of (row, weight), that weighted sum of the rows of `matrix`. */
export function weightedRows(
  matrix: Term,
  width: number,
  lists: readonly (readonly (readonly [row: number, weight: number])[])[],
): Term {
  const add = (isForward: boolean) => (from: Float64Array, into: Float64Array) => {
    for (const [list, terms] of lists.entries()) {
      for (const [row, weight] of terms) {
        const [source, target] = isForward ? [row * width, list * width] : [list * width, row * width];
        for (let i = 0; i < width; i++) into[target + i] += weight * from[source + i];
      }
    }
  };
  const values = new Float64Array(lists.length * width);
  add(true)(matrix.values, values);
  return new Term(values, [{ input: matrix, push: add(true), pull: add(false) }]);
}

/** a [rows, inner] times b [inner, columns]. */
export function matrixProduct(a: Term, b: Term, inner: number): Term {
  const [rows, columns] = [a.length / inner, b.length / inner];
  // With c = a b, each adds to its last argument: a b, then c b^T, then a^T c.
  const addToC = (left: Float64Array, right: Float64Array, c: Float64Array): void => {
    for (let i = 0; i < rows; i++) {
      for (let k = 0; k < inner; k++) {
        const factor = left[i * inner + k];
        for (let j = 0; j < columns; j++) c[i * columns + j] += factor * right[k * columns + j];
      }
    }
  };
  const addToA = (right: Float64Array, c: Float64Array, left: Float64Array): void => {
    for (let i = 0; i < rows; i++) {
      for (let k = 0; k < inner; k++) {
        let total = 0;
        for (let j = 0; j < columns; j++) total += c[i * columns + j] * right[k * columns + j];
        left[i * inner + k] += total;
      }
    }
  };
  const addToB = (left: Float64Array, c: Float64Array, right: Float64Array): void => {
    for (let i = 0; i < rows; i++) {
      for (let k = 0; k < inner; k++) {
        const factor = left[i * inner + k];
        for (let j = 0; j < columns; j++) right[k * columns + j] += factor * c[i * columns + j];
      }
    }
  };
  const link = (input: Term, { values, tangents }: Term, push: TermInput['push'], add: typeof addToA): TermInput => ({
    input,
    push,
    pull: (from, into) => add(values, from, into),
    turn: tangents && ((from, into) => add(tangents, from, into)),
  });
  const values = new Float64Array(rows * columns);
  addToC(a.values, b.values, values);
  return new Term(values, [
    link(a, b, (from, into) => addToC(from, b.values, into), addToA),
    link(b, a, (from, into) => addToC(a.values, from, into), addToB),
  ]);
}
