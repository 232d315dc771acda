import * as z from 'zod';
import type { NumberField } from '../../components/fields.js';
import { paucOneWay, paucTwoWay } from '../../metrics/partial.js';
import type { Objective } from '../objective.js';
import { scoresOf } from './scores.js';

export function minTprOption(meaning: string): NumberField {
  return z.number().min(0).lt(1).default(0.5).describe(meaning);
}

export function partialAucMetrics({
  maxFpr,
  minTpr,
}: {
  maxFpr: number;
  minTpr?: number;
}): Objective['computeMetrics'] {
  return (point): Record<string, number | null> => {
    const [scores, { labels }] = [scoresOf(point).values, point.batch];
    if (minTpr === undefined) return { paucOneWay: paucOneWay(scores, labels, { maxFpr }) };
    return { paucTwoWay: paucTwoWay(scores, labels, { maxFpr, minTpr }) };
  };
}
