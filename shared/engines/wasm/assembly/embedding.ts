import { addRows } from './arrays';

@inline
function rowAt(table: usize, index: usize, width: usize): usize {
  return table + ((<usize>load<f32>(index) * width) << 2);
}

export function addLookups(y: usize, indices: usize, table: usize, count: usize, width: usize): void {
  for (; count > 0; count--, indices += 4, y += width << 2) addRows(y, 0, rowAt(table, indices, width), 0, 1, width);
}

export function spreadLookups(y: usize, indices: usize, table: usize, count: usize, width: usize): void {
  for (; count > 0; count--, indices += 4, y += width << 2) addRows(rowAt(table, indices, width), 0, y, 0, 1, width);
}
