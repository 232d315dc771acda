import fc from 'fast-check';
import { expect, test } from 'vitest';
import { projectOntoSimplex } from '../shared/math/projections.js';
import { Random } from '../shared/math/random.js';
import { SimdVectors } from '../shared/math/simd.js';
import { SortedList } from '../shared/math/sorted-list.js';
import { median } from '../shared/math/statistics.js';
import { addAllScaled, blend, dot, mean, sum } from '../shared/math/vectors.js';

test('the simplex projection lands on the simplex, shifting every kept entry alike', () => {
  const points = fc.array(fc.double({ min: -50, max: 50, noNaN: true }), { minLength: 1, maxLength: 40 });
  fc.assert(
    fc.property(points, (point) => {
      const x = Float64Array.from(point);
      projectOntoSimplex(x);
      expect(sum(x)).toBeCloseTo(1, 9);
      const top = x.indexOf(Math.max(...x));
      const shift = point[top] - x[top];
      for (const [i, entry] of x.entries()) expect(entry).toBeCloseTo(Math.max(0, point[i] - shift), 9);
    }),
    { seed: 1 },
  );
});

test('a random stream depends on its keys alone', () => {
  expect(new Random(0, 'a', 1).uint32()).toBe(new Random(0, 'a', 1).uint32());
  const firsts = [[0], [1], ['a', 'bc'], ['ab', 'c']].map((keys) => new Random(...keys).uint32());
  expect(new Set(firsts).size).toBe(4);
});

test('neighbouring keys give unrelated draws', () => {
  const draws = Array.from({ length: 20_000 }, (_, round) => new Random(0, 'site', round).normal());
  expect(Math.abs(mean(draws))).toBeLessThan(0.03);
  expect(mean(draws.map((draw) => draw ** 2))).toBeCloseTo(1, 1);
  expect(Math.abs(mean(draws.slice(1).map((draw, i) => draw * draws[i])))).toBeLessThan(0.03);
});

test('a sample is distinct, in range, and shrinks to the population', () => {
  fc.assert(
    fc.property(fc.nat(200), fc.nat(200), (bound, count) => {
      const drawn = new Random(bound, count).sample(bound, count);
      expect(new Set(drawn).size).toBe(Math.min(bound, count));
      expect(drawn.every((row) => row >= 0 && row < bound)).toBe(true);
    }),
    { seed: 1 },
  );
});

test('long vectors go through SIMD, and get the bits of the plain loops', () => {
  expect(SimdVectors.create()).toBeDefined();
  const type = fc.constantFrom(Float32Array, Float64Array);
  fc.assert(
    fc.property(type, type, fc.integer({ min: 200, max: 9000 }), (First, Second, length) => {
      const random = new Random(length);
      const a = new First(length + 1).map(() => random.normal()).subarray(1);
      const b = new Second(length).map(() => random.normal());
      const sums = [0, 0, 0, 0];
      for (let i = 0; i < length; i++) sums[i < length - (length % 4) ? i % 4 : 0] += a[i] * b[i];
      expect(dot(a, b)).toBe(sums[0] + sums[1] + (sums[2] + sums[3]));
      expect(dot(b, b)).toBe(dot(b, b.slice()));
      const blended = a.map((value, i) => 0.3 * value + -0.7 * b[i]);
      blend(a, 0.3, -0.7, b);
      expect(a.findIndex((value, i) => value !== blended[i])).toBe(-1);
      const summed = a.map((value, i) => value + 0.1 * b[i]).map((value, i) => value + -3 * blended[i]);
      addAllScaled(a, [
        [0.1, b],
        [-3, blended],
      ]);
      expect(a.findIndex((value, i) => value !== summed[i])).toBe(-1);
    }),
    { seed: 1, numRuns: 30 },
  );
});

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

test.each([
  ['no keys', undefined],
  ['keys that many items share', (item) => item >> 5],
])('a sorted list with %s is a sorted array, through splits, emptied chunks and equal items', (_, keyOf) => {
  const random = new Random(0, 'sorted');
  const array = Array.from({ length: 700 }, () => random.below(300)).sort((a, b) => a - b);
  const list = new SortedList<number>((a, b) => a - b, keyOf);
  for (const item of array) list.add(item);
  // It grows, empties, and grows again.
  for (const addChance of [0.9, 0.9, 0.1, 0, 0, 0, 0.9]) {
    for (let step = 0; step < 1500; step++) {
      const adds = random.uniform() < addChance;
      const item = (!adds && random.below(4) > 0 && array[random.below(array.length || 1)]) || random.below(300);
      const place = array.findLastIndex((other) => other <= item);
      if (adds) array.splice(place + 1, 0, item);
      else if (array[place] === item) array.splice(place, 1);
      list[adds ? 'add' : 'delete'](item);
      const rank = random.below(array.length + 1);
      expect([list.length, list.at(rank)]).toEqual([array.length, array[rank]]);
    }
    expect(list.toArray()).toEqual(array);
  }
});
