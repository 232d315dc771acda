import * as z from 'zod';
import { positive } from '../components/fields.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { listsOf, placeOfGroups } from './parts/census.js';
import { hinge } from './parts/curves.js';
import { groupMeans } from './parts/group-means.js';
import { robustFigures, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { groupedSampler, groupOptions } from './parts/samplers.js';
import { certaintyEquivalent, smoothingNeeds, tailOptions, tailRisk } from './parts/tails.js';
import { lookBackOf, TRACKERS, track, trackerOptions, trackSlope } from './parts/trackers.js';

/** cvar of the groups' mean losses. SONEX in Yang's book, section 6.2.2. */
export const groupDro: ObjectiveDefinition = defineRisk({
  name: 'group-dro',
  summary: 'The mean loss of the worst share of the groups.',
  options: {
    ...tailOptions,
    ...rowLossOptions,
    ...groupOptions,
    ...trackerOptions,
    tracker: z
      .enum([...TRACKERS, 'alexr-dual'])
      .default('ema')
      .describe("alexr-dual tracks a group's weight in place of its loss."),
    dualLr: positive(0.1, "Step size of alexr-dual's weights."),
  },
  labels: 'classes',
  nonNegative: false,
  create: ({ tracker, ...options }) => ({
    needs: {
      groups: 'group',
      ...rowLossNeeds(options.loss),
      ...smoothingNeeds(options),
      ...(tracker === 'alexr-dual' && { kinked: 'the tracker "alexr"' }),
    },
    looksBack: lookBackOf({ tracker }),
    sample: groupedSampler(options.groupsPerBatch),
    risk(point) {
      const lists = listsOf(point.batch);
      const place = placeOfGroups(point.batch, lists.keys());
      const means = groupMeans(rowLosses(point, options.loss), lists.values());
      if (tracker !== 'alexr-dual') {
        return tailRisk(point, track(point, 'u', place, means, { ...options, tracker }), options);
      }
      if (!point.memory) return tailRisk(point, means, { ...options, smoothing: 0 });
      return certaintyEquivalent(point, means, hinge(), 0, options, (losses, nu) => {
        const excess = losses.minus(nu);
        const weighted = excess.times(trackSlope(point, 'dual', place, excess, options));
        return nu.plus(weighted.mean(), 1 / options.tailFraction);
      });
    },
    figures: (point) => robustFigures(point, options.loss),
  }),
});
