import { expect, test } from 'vitest';
import { median } from '../../shared/math/statistics.js';

test.each([
  { values: [7], lower: 7, upper: 7 },
  { values: [10, 9, 100], lower: 10, upper: 10 },
  { values: [10, -1, 2, 100], lower: 2, upper: 10 },
  { values: [], lower: Number.NaN, upper: Number.NaN },
])('the medians of $values are $lower and $upper', ({ values, lower, upper }) => {
  const given = Float64Array.from(values);
  expect([median(given, 'lower'), median(given)]).toEqual([lower, upper]);
  expect([...given]).toEqual(values);
});
