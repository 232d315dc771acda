import * as z from 'zod';
import { positive } from '../components/fields.js';
import { SteelyardError } from '../errors.js';
import { auc } from '../metrics/ranking.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { binaryLosses } from './parts/row-losses.js';
import { groupedSampler, groupOptions } from './parts/samplers.js';
import { columnOf, scoresOf } from './parts/scores.js';
import { type ClassSplit, datasetGroups, groupMeans, groupSlots, splitByGroup } from './parts/splits.js';
import { Term } from './parts/term.js';
import { type Averaging, averageOptions, logEma, trackLog } from './parts/trackers.js';

type Bags = Map<number, ClassSplit>;

function logMeans(point: Point, bags: Bags, values: Term, options: Averaging): [now: Term, tracked: Term] {
  const now = Term.concat([...bags.values()].map(({ rows }) => values.pick(rows).logMeanExp()));
  return [now, trackLog(point, 'logU', groupSlots(point.batch, bags.keys()), now, logEma(options))];
}

/** mean exp(e) s / mean exp(e), both means tracked in units of the second. */
function attentionPooling(point: Point, bags: Bags, options: Averaging): Term {
  if (point.width !== 2)
    throw new SteelyardError('Attention needs two outputs a row: a score and its attention logit.');
  const [s, e] = [columnOf(point, 0), columnOf(point, 1)];
  const [now, logU] = logMeans(point, bags, e, options);
  const shifts = new Float64Array(point.rows);
  for (const [bag, { rows }] of [...bags.values()].entries()) for (const row of rows) shifts[row] = logU.values[bag];
  const weights = e.minus(shifts).exp();
  const [top, bottom] = [groupMeans(weights.times(s), bags.values()), groupMeans(weights, bags.values())];
  const { memory } = point;
  if (memory === undefined) return top.over(bottom);
  const slots = groupSlots(point.batch, bags.keys());
  const scores = memory.recall('score', slots, options.maxAge).map((old, bag) => {
    if (Number.isNaN(old)) return top.values[bag];
    return old * (1 - options.gamma * Math.exp(now.values[bag] - logU.values[bag])) + options.gamma * top.values[bag];
  });
  memory.write('score', slots, scores);
  return top.shiftedTo(scores).over(bottom.shiftedTo(scores.map(() => 1)));
}

/** Cross-entropy of each bag's pooled score. A bag is positive if any of its rows is. Yang's book, section 6.8.2. */
export const milPooling: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'mil-pooling',
  summary: 'One label for a bag of rows, which may be too large for a batch.',
  options: {
    pooling: z.enum(['smooth-max', 'attention']).default('smooth-max').describe('How rows make the score of a bag.'),
    temperature: positive(0.1, 'For smooth-max: lower is nearer the maximum.'),
    ...averageOptions,
    ...groupOptions,
  },
  labels: 'classes',
  nonNegative: true,
  create({ pooling, temperature, ...options }) {
    const pooled = (point: Point, bags: Bags): Term =>
      pooling === 'attention'
        ? attentionPooling(point, bags, options)
        : logMeans(point, bags, scoresOf(point).times(1 / temperature), options)[1].times(temperature);
    const labelsOf = ({ batch: { source } }: Point, bags: Bags): number[] =>
      [...bags].map(([bag, own]) => Math.sign(((source && datasetGroups(source).get(bag)) ?? own).positives.length));
    return {
      needs: { groups: 'bag', twoClasses: true, ...(pooling === 'attention' && { outputs: 2 }) },
      sample: groupedSampler(options.groupsPerBatch),
      risk(point) {
        const bags = splitByGroup(point.batch);
        const labels = labelsOf(point, bags);
        return binaryLosses(pooled(point, bags), (bag) => labels[bag] === 1).mean();
      },
      logits(point) {
        const { labels, groups = [...labels.keys()] } = point.batch;
        const bags = splitByGroup({ labels, groups });
        const { values } = pooled(point, bags);
        const logits = new Float64Array(point.rows);
        for (const [bag, { rows }] of [...bags.values()].entries()) for (const row of rows) logits[row] = values[bag];
        return logits;
      },
      computeMetrics(point) {
        const bags = splitByGroup(point.batch);
        return { bagAuc: auc(pooled(point, bags).values, labelsOf(point, bags)) };
      },
    };
  },
});
