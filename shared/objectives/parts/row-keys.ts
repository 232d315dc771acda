import type { Dataset } from '../../data/dataset.js';
import { hashKeys } from '../../math/random.js';
import type { PlainState } from '../../plain-state.js';
import { tablesOf } from './memory.js';
import { memoizeByDataset } from './splits.js';

function keyOf(low: number, high: number): number {
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

/** 53 bits for each row, from its id, group, label and inputs. A row keeps its key wherever it stands in a file. */
export const rowKeys: (data: Dataset) => Float64Array = memoizeByDataset(({ rows, inputs, labels, ...data }) => {
  const words = new Int32Array(inputs.buffer, inputs.byteOffset, inputs.length);
  const size = inputs.length / rows;
  return new Float64Array(rows).map((_, row) => {
    const own = labels.subarray((row * labels.length) / rows, ((row + 1) * labels.length) / rows);
    const names = [...own, data.rowIds?.[row] ?? '', data.groupNames?.[data.groups?.[row] ?? -1] ?? ''];
    let [low, high] = [hashKeys(names, 1), hashKeys(names, 2)];
    for (let at = row * size; at < (row + 1) * size; at++) {
      low = Math.imul(low ^ (low >>> 15) ^ words[at], 0x2c1b3c6d);
      high = Math.imul(high ^ (high >>> 13) ^ words[at], 0x297a2d39) + low;
    }
    return keyOf(low, high);
  });
});

const groupKeys: (data: Dataset) => Float64Array = memoizeByDataset(({ groupNames = [''] }) =>
  Float64Array.from(groupNames, (name) => keyOf(hashKeys([name], 1), hashKeys([name], 2))),
);

/**
 * Reorders the state of rows, groups and nodes to match `data`, and records that order. The state of a row that was removed or
 * changed is dropped, so a client may edit its file between rounds.
 */
export function alignState(state: PlainState, data: Dataset): void {
  for (const [scope, keysOf] of [
    ['rows', rowKeys],
    ['groups', groupKeys],
    ['nodes', () => rowKeys(data.graph?.nodes ?? data)],
  ] as const) {
    const tables = tablesOf(state, scope);
    if (tables === undefined) continue;
    const keys = keysOf(data);
    const old = state[`${scope}Keys`] as Float64Array | undefined;
    if (old?.length === keys.length && old.every((key, i) => key === keys[i])) continue;
    state[`${scope}Keys`] = keys.slice();
    if (old === undefined) continue;
    const indices = new Map(Array.from(old, (key, index) => [key, index]));
    for (const [name, table] of Object.entries(tables)) {
      tables[name] = keys.map((key) => table[indices.get(key) ?? -1] ?? Number.NaN);
    }
  }
}
