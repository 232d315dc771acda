import { SteelyardError } from '../../errors.js';
import { meanByGroup } from '../../metrics/groups.js';
import { dcg, gainOf, ndcg } from '../../metrics/ndcg.js';
import type { Objective, ObjectiveMetrics, Point } from '../objective.js';
import type { StateSlots } from './memory.js';
import { groupedSampler, groupOptions, listsWhere, sampleClasses, stratifiedOptions } from './samplers.js';
import { scoresOf } from './scores.js';
import { pairWeights, reweightOption, softCounts } from './soft-counts.js';
import { type ClassSplit, datasetClasses, datasetGroups, rowSlots, splitByGroup } from './splits.js';
import { type Surrogate, surrogateOf } from './surrogates.js';
import { Term } from './term.js';
import { type Tracking, track } from './trackers.js';

export const listOptions = { reweight: reweightOption(false), ...stratifiedOptions, ...groupOptions };

/** A query's rows in the batch. */
export interface Query extends ClassSplit {
  readonly group: number;
  /** The whole list that they were drawn from, and its relevances. */
  readonly whole: ClassSplit;
  readonly relevance: readonly number[];
}

const hasRelevant = (list: ClassSplit): boolean => list.positives.length > 0;

/** The queries that have a relevant item, and where the state of those items is kept. */
export function queriesOf({ batch }: Point): { queries: Query[]; slots: StateSlots } {
  const { source } = batch;
  const queries = [...splitByGroup(batch)].flatMap(([group, list]): Query[] => {
    const whole = (source && datasetGroups(source).get(group)) ?? list;
    const relevance = whole.positives.map((row) => (source ?? batch).labels[row]);
    return hasRelevant(list) ? [{ ...list, group, whole, relevance }] : [];
  });
  if (queries.length === 0) throw new SteelyardError('The batch cannot be used: no row has a relevance above 0.');
  const anchors = queries.flatMap(({ positives }) => positives);
  return { queries, slots: rowSlots(batch, anchors, source && datasetClasses(source).positives.length) };
}

/** A metric's mean over the lists in which it is defined, and how many others there are. */
export function listMetrics(point: Point, name: string, metric: Parameters<typeof meanByGroup>[0]): ObjectiveMetrics {
  const { labels, groups = new Int32Array(point.rows) } = point.batch;
  const { mean, skipped } = meanByGroup(metric, scoresOf(point).values, labels, groups);
  return { [name]: mean, skippedLists: skipped };
}

/** What all objectives have in common that order the items of queries by relevance. */
export function listRankingBase(options: {
  groupsPerBatch: number;
  positiveRate: number;
  topK?: number;
}): Omit<Objective, 'risk'> {
  const usable = listsWhere(hasRelevant);
  const { groupsPerBatch, positiveRate, topK: k } = options;
  return {
    maxEvaluationRows: 2048,
    sample: (data, size, random) =>
      // A sample for evaluation is far larger than a batch, and is spread over more queries.
      groupedSampler(Math.max(groupsPerBatch, size >> 7), usable, (list, share) =>
        sampleClasses(list, share, positiveRate, random),
      )(data, size, random),
    decline(data) {
      if (data.labels.some((label) => label < 0 || label > 100)) return 'it has a relevance outside 0 to 100';
      return usable(data).length === 0 ? 'it has no row with a relevance above 0' : undefined;
    },
    computeMetrics: (point) =>
      listMetrics(point, k ? 'ndcgAtK' : 'ndcg', (scores, labels) => ndcg(scores, labels, { k })),
  };
}

/** Each relevant item's share of the mean NDCG at its tracked soft rank, to be summed over the batch. */
export function softGains(
  point: Point,
  scores: Term,
  { queries, slots }: ReturnType<typeof queriesOf>,
  options: Surrogate & Tracking & { reweight: boolean; topK?: number },
): Term {
  const pairLoss = surrogateOf(options);
  const means = queries.map(
    (query) => softCounts(scores, query, pairLoss, pairWeights(query, options.reweight ? query.whole : undefined))[1],
  );
  const sizes = queries.flatMap(({ positives, whole }) => positives.map(() => whole.rows.length));
  const gains = queries.flatMap(({ positives, relevance }) => {
    const ideal = dcg(relevance, relevance, options.topK ?? relevance.length);
    const share = relevance.length / (positives.length * ideal * queries.length);
    return positives.map((row) => share * gainOf(point.batch.labels[row]));
  });
  // An item's mean includes its pair with itself, which is therefore a lower bound.
  const self = pairLoss(0, 0)[0];
  const u = track(point, 'u', slots, Term.concat(means), options, (value, i) => Math.max(value, self / sizes[i]));
  const discounts = u.times(sizes).map((rank) => {
    const [log, inverse] = [Math.log1p(rank), 1 / (1 + rank)];
    const derivative = (-Math.LN2 * inverse) / log ** 2;
    return [Math.LN2 / log, derivative, -derivative * inverse * (1 + 2 / log)];
  });
  return discounts.times(gains);
}
