import * as z from 'zod';
import { positive } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { groupedSampler, groupOptions } from './parts/samplers.js';
import { hinge } from './parts/scalar-functions.js';
import { groupMeans, groupSlots, splitByGroup } from './parts/splits.js';
import { certaintyEquivalent, smoothingNeeds, tailOptions, tailRisk } from './parts/tails.js';
import { previousWeightsUse, TRACKERS, track, trackDualWeights, trackerOptions } from './parts/trackers.js';

/** cvar of the groups' mean losses. SONEX in Yang's book, section 6.2.2. */
export const groupDro: ObjectiveDefinition = defineObjectiveWithL2({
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
      ...(tracker === 'alexr-dual' && { smoothAlternative: 'the tracker "alexr"' }),
    },
    usesPreviousWeights: previousWeightsUse({ tracker }),
    sample: groupedSampler(options.groupsPerBatch),
    risk(point) {
      const lists = splitByGroup(point.batch);
      const slots = groupSlots(point.batch, lists.keys());
      const means = groupMeans(rowLosses(point, options.loss), lists.values());
      if (tracker !== 'alexr-dual') {
        return tailRisk(point, track(point, 'u', slots, means, { ...options, tracker }), options);
      }
      if (!point.memory) return tailRisk(point, means, { ...options, smoothing: 0 });
      return certaintyEquivalent(point, means, hinge(), 0, options, (losses, nu) => {
        const excess = losses.minus(nu);
        const weighted = excess.times(trackDualWeights(point, 'dual', slots, excess, options));
        return nu.plus(weighted.mean(), 1 / options.tailFraction);
      });
    },
    computeMetrics: (point) => robustMetrics(point, options.loss),
  }),
});
