import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../shared/math/random.js';
import { holdOut, partition, stratify } from '../../simulations/scenario/partitions.js';

const strataOf = (rows: number) =>
  stratify(
    Array.from({ length: rows }, (_, row) => String(row % 5)),
    'classes',
  );
const sorted = (rows: number[]) => rows.toSorted((a, b) => a - b);

test('a partition gives each row to one client, and each client a row', () => {
  const cases = fc.record({
    name: fc.constantFrom('iid', 'dirichlet', 'shards', 'size-skew'),
    clients: fc.integer({ min: 1, max: 40 }),
    alpha: fc.constantFrom(1e-4, 0.5, 100),
    shards: fc.integer({ min: 1, max: 3 }),
    sigma: fc.constantFrom(0, 1, 10),
    rows: fc.integer({ min: 40, max: 300 }),
  });
  fc.assert(
    fc.property(cases, ({ rows, ...choice }) => {
      const shares = partition(strataOf(rows), choice, new Random(rows));
      expect(shares.filter(({ length }) => length > 0)).toHaveLength(choice.clients);
      expect(sorted(shares.flat())).toEqual(Array.from({ length: rows }, (_, row) => row));
    }),
    { seed: 1 },
  );
});

test("Dirichlet shares have that distribution's variance", () => {
  const oneClass = stratify(new Array(100_000).fill('a'), 'classes');
  const shares = partition(oneClass, { name: 'dirichlet', clients: 2000, alpha: 0.5 }, new Random(1));
  const variance = shares.reduce((total, { length }) => total + (length / 50 - 1) ** 2, 0) / 2000;
  expect(Math.abs(variance - 2)).toBeLessThan(0.3);
});

test('label sets split a shared class, and name a class that is not there', () => {
  const choice = { name: 'label-sets', sets: [[0, 1], [1]], extraClients: 1, extraRows: 7 };
  const shares = partition(strataOf(100), choice, new Random(1));
  expect(shares.map(({ length }) => length)).toEqual([30, 10, 7]);
  expect(shares[1].every((row) => row % 5 === 1)).toBe(true);
  expect(() => partition(strataOf(100), { ...choice, sets: [[9]] }, new Random(1))).toThrow(/names the class "9"/);
});

test('held-out rows are balanced and reach no client', () => {
  const { held, rest } = holdOut(strataOf(100), 20, new Random(1));
  expect(sorted(held.map((row) => row % 5))).toEqual(sorted(Array.from({ length: 20 }, (_, i) => i % 5)));
  expect(new Set([...held, ...[...rest.values()].flat()]).size).toBe(100);
  expect([...rest.values()].flat()).toHaveLength(80);
  expect(() => holdOut(strataOf(100), 51, new Random(1))).toThrow(/more than half/);
});

test('shards give each client few classes, and size skew unequal sizes', () => {
  const shards = partition(strataOf(200), { name: 'shards', clients: 10, shards: 2 }, new Random(1));
  expect(Math.max(...shards.map((rows) => new Set(rows.map((row) => row % 5)).size))).toBe(2);
  expect(shards.map(({ length }) => length)).toEqual(new Array(10).fill(20));
  const sizes = partition(strataOf(2000), { name: 'size-skew', clients: 20, sigma: 1 }, new Random(1)).map(
    ({ length }) => length,
  );
  expect(Math.max(...sizes)).toBeGreaterThan(8 * Math.min(...sizes));
});
