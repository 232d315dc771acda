import { SteelyardError } from '../../errors.js';
import { meanByGroup } from '../../metrics/groups.js';
import { dcg, gainOf, ndcg } from '../../metrics/ndcg.js';
import type { Objective, ObjectiveMetrics, Point } from '../objective.js';
import { listsOf, placeOfRows, type Split, wholeLists, wholeSplit } from './census.js';
import type { Place } from './memory.js';
import { pairWeights, reweightOption } from './pair-weights.js';
import { softCounts } from './precision.js';
import { drawClasses, dualOptions, groupedSampler, groupOptions, listsWhere } from './samplers.js';
import { scoresOf } from './scores.js';
import { type Surrogate, surrogateOf } from './surrogates.js';
import { Term } from './term.js';
import { type Tracking, track } from './trackers.js';

export const listOptions = { reweight: reweightOption(false), ...dualOptions, ...groupOptions };

/** A query's rows in the batch. */
export interface Query extends Split {
  readonly group: number;
  /** The whole list that they were drawn from, and its relevances. */
  readonly whole: Split;
  readonly relevance: readonly number[];
}

const hasRelevant = (list: Split): boolean => list.positives.length > 0;

/** The queries that have a relevant item, and where the state of those items is kept. */
export function queriesOf({ batch }: Point): { queries: Query[]; place: Place } {
  const { source } = batch;
  const queries = [...listsOf(batch)].flatMap(([group, list]): Query[] => {
    const whole = (source && wholeLists(source).get(group)) ?? list;
    const relevance = whole.positives.map((row) => (source ?? batch).labels[row]);
    return hasRelevant(list) ? [{ ...list, group, whole, relevance }] : [];
  });
  if (queries.length === 0) throw new SteelyardError('The batch cannot be used: no row has a relevance above 0.');
  const anchors = queries.flatMap(({ positives }) => positives);
  return { queries, place: placeOfRows(batch, anchors, source && wholeSplit(source).positives.length) };
}

/** A metric's mean over the lists in which it is defined, and how many others there are. */
export function listFigures(point: Point, name: string, metric: Parameters<typeof meanByGroup>[0]): ObjectiveMetrics {
  const { labels, groups = new Int32Array(point.rows) } = point.batch;
  const { mean, skipped } = meanByGroup(metric, scoresOf(point).values, labels, groups);
  return { [name]: mean, skippedLists: skipped };
}

/** What all objectives have in common that order the items of queries by relevance. */
export function ranksLists(options: {
  groupsPerBatch: number;
  positiveRate: number;
  topK?: number;
}): Omit<Objective, 'risk'> {
  const usable = listsWhere(hasRelevant);
  const { groupsPerBatch, positiveRate, topK: k } = options;
  return {
    mostRows: 2048,
    sample: (data, size, random) =>
      // A sample for evaluation is far larger than a batch, and is spread over more queries.
      groupedSampler(Math.max(groupsPerBatch, size >> 7), usable, (list, share) =>
        drawClasses(list, share, positiveRate, random),
      )(data, size, random),
    decline(data) {
      if (data.labels.some((label) => label < 0 || label > 100)) return 'it has a relevance outside 0 to 100';
      return usable(data).length === 0 ? 'it has no row with a relevance above 0' : undefined;
    },
    figures: (point) => listFigures(point, k ? 'ndcgAtK' : 'ndcg', (scores, labels) => ndcg(scores, labels, { k })),
  };
}

/** Each relevant item's share of the mean NDCG at its tracked soft rank, to be summed over the batch. */
export function softGains(
  point: Point,
  scores: Term,
  { queries, place }: ReturnType<typeof queriesOf>,
  options: Surrogate & Tracking & { reweight: boolean; topK?: number },
): Term {
  const curve = surrogateOf(options);
  const means = queries.map(
    (query) => softCounts(scores, query, curve, pairWeights(query, options.reweight ? query.whole : undefined))[1],
  );
  const sizes = queries.flatMap(({ positives, whole }) => positives.map(() => whole.rows.length));
  const gains = queries.flatMap(({ positives, relevance }) => {
    const ideal = dcg(relevance, relevance, options.topK ?? relevance.length);
    const share = relevance.length / (positives.length * ideal * queries.length);
    return positives.map((row) => share * gainOf(point.batch.labels[row]));
  });
  // An item's pair with itself is a floor under its mean.
  const self = curve(0, 0)[0];
  const u = track(point, 'u', place, Term.concat(means), options, (value, i) => Math.max(value, self / sizes[i]));
  const discounts = u.times(sizes).map((rank) => {
    const [log, inverse] = [Math.log1p(rank), 1 / (1 + rank)];
    const slope = (-Math.LN2 * inverse) / log ** 2;
    return [Math.LN2 / log, slope, -slope * inverse * (1 + 2 / log)];
  });
  return discounts.times(gains);
}
