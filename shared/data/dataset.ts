/** Encoded rows, ready for a network. The arrays may be views of shared memory and are never written. */
export interface Dataset {
  readonly rows: number;
  /** Row after row, scaled. */
  readonly inputs: Float32Array;
  /** Class indices or target values, one a row. */
  readonly labels: Float32Array;
}

/** A copy of the given rows, in the given order. */
export function selectRows(data: Dataset, rows: ArrayLike<number>): Dataset {
  const width = data.inputs.length / Math.max(1, data.rows);
  const inputs = new Float32Array(rows.length * width);
  const labels = new Float32Array(rows.length);
  for (let i = 0; i < rows.length; i++) {
    inputs.set(data.inputs.subarray(rows[i] * width, (rows[i] + 1) * width), i * width);
    labels[i] = data.labels[rows[i]];
  }
  return { rows: rows.length, inputs, labels };
}
