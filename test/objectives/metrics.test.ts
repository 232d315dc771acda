import fc from 'fast-check';
import { metrics } from 'steelyard';
import { expect, test } from 'vitest';
import { bestThreshold } from '../../shared/metrics/ranking.js';
import { book, expectClose, papers } from './support.js';

test.each(book.metrics.binary)('two-class case %#', (entry) => {
  const { scores, labels } = entry;
  expectClose(metrics.auc(scores, labels), entry.auc);
  expectClose(metrics.averagePrecision(scores, labels), entry.ap);
  for (const name of ['paucOneWay', 'paucMcClish', 'paucTwoWay', 'paucTwoWayPairs']) {
    expectClose(metrics[name](scores, labels, entry), entry[name], 1e-9, name);
  }
});

test.each(book.metrics.ranking)('ranking case %#', ({ scores, relevance, k, ndcg }) => {
  expectClose(metrics.ndcg(scores, relevance, { k }), ndcg);
});

test.each(papers.metrics)('$name', ({ scores, labels, byTieCredit, averagePrecision, ...bounds }) => {
  expectClose(metrics.averagePrecision(scores, labels), averagePrecision);
  for (const { tieCredit, ...expected } of byTieCredit) {
    for (const [name, value] of Object.entries(expected)) {
      expectClose(metrics[name](scores, labels, { ...bounds, tieCredit }), value, 1e-9, name);
    }
  }
});

test('tails and groups', () => {
  expect(metrics.tailMean([1, 4, 2, 3], 0.375)).toBeCloseTo((4 + 0.5 * 3) / 1.5, 12);
  expect(metrics.worstGroup([1, 5, 4], ['a', 'a', 'b'])).toBe(4);
  expect([metrics.tailMean([], 0.5), metrics.worstGroup([], [])]).toEqual([null, null]);
  const byUser = metrics.meanByGroup(metrics.auc, [1, 0, 0, 1, 5], [1, 0, 1, 0, 1], ['a', 'a', 'b', 'b', 'c']);
  expect(byUser).toEqual({ mean: 0.5, skipped: 1 });
});

test('what has no meaning is refused', () => {
  expect(() => metrics.paucOneWay([1, 0], [1, 0], { maxFpr: 0 })).toThrow(/maxFpr must be above 0/);
  expect(() => metrics.ndcg([1, Number.NaN], [1, 0])).toThrow(/row 1 is not a number/);
  expect(() => metrics.papAtK([1], [1, 0], { k: 1 })).toThrow(/1 scores but 2 labels/);
});

const rows = fc.array(fc.tuple(fc.integer({ min: -3, max: 3 }), fc.integer({ min: 0, max: 1 })), { minLength: 1 });

test('with its bounds wide open, each partial area is the AUC', () => {
  fc.assert(
    fc.property(rows, (pairs) => {
      const [scores, labels] = [0, 1].map((k) => pairs.map((pair) => pair[k]));
      const open = { maxFpr: 1, maxTpr: 1, minTpr: 0, k: 100, tieCredit: 0.5 };
      for (const name of ['paucOneWay', 'paucMcClish', 'paucTwoWay', 'paucTwoWayPairs', 'llpauc', 'papAtK']) {
        expectClose(metrics[name](scores, labels, open), metrics.auc(scores, labels), 1e-12, name);
      }
    }),
    { seed: 1 },
  );
});

test('no threshold is right more often than the fitted one', () => {
  fc.assert(
    fc.property(rows, fc.integer({ min: -4, max: 4 }), (pairs, other) => {
      const right = (cut: number) => pairs.filter(([score, label]) => Number(score > cut) === label).length;
      const [scores, labels] = [0, 1].map((k) => pairs.map((pair) => pair[k]));
      expect(right(bestThreshold(scores, labels))).toBeGreaterThanOrEqual(right(other));
    }),
    { seed: 1 },
  );
});
