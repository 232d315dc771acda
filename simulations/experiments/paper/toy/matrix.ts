import { addScaled, dot } from '../../../../shared/math/vectors.js';

/** A square matrix as its rows. */
export type SquareMatrix = Float64Array[];

export function times(matrix: SquareMatrix, vector: Float64Array | Float32Array): Float64Array {
  const product = new Float64Array(matrix.length);
  for (let i = 0; i < matrix.length; i++) product[i] = dot(matrix[i], vector);
  return product;
}

/** Gaussian elimination with partial pivoting. */
export function solve(matrix: SquareMatrix, right: Float64Array): Float64Array {
  const size = right.length;
  const rows = matrix.map((row, i) => Float64Array.of(...row, right[i]));
  for (let p = 0; p < size; p++) {
    for (let i = p + 1; i < size; i++)
      if (Math.abs(rows[i][p]) > Math.abs(rows[p][p])) [rows[i], rows[p]] = [rows[p], rows[i]];
    for (let i = 0; i < size; i++) if (i !== p) addScaled(rows[i], -rows[i][p] / rows[p][p], rows[p]);
  }
  return right.map((_, i) => rows[i][size] / rows[i][i]);
}

/** A symmetric matrix is positive definite exactly when elimination meets only positive pivots. */
export function isPositiveDefinite(matrix: SquareMatrix): boolean {
  const rows = matrix.map((row) => row.slice());
  return rows.every((pivot, p) => {
    for (const row of rows.slice(p + 1)) addScaled(row, -row[p] / pivot[p], pivot);
    return pivot[p] > 0;
  });
}
