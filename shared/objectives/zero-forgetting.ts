import * as z from 'zod';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { excessLosses, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { groupedSampler, groupOptions } from './parts/samplers.js';
import { hinge } from './parts/scalar-functions.js';
import { type ClassSplit, groupMeans, groupSlots, splitByGroup } from './parts/splits.js';
import { smoothingNeeds } from './parts/tails.js';
import { constraintOptions, previousWeightsUse, track } from './parts/trackers.js';

/**
 * The mean loss, with the constraint that no earlier task's loss exceeds the starting model's. Yang's book,
 * section 6.7.2.
 */
export const zeroForgetting: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'zero-forgetting',
  summary: 'Improves a starting model without letting any protected group get worse.',
  options: {
    protect: z
      .array(z.union([z.string(), z.number()]))
      .min(1)
      .optional()
      .describe('The groups that must not get worse; the others are learned. By default all are both.'),
    ...constraintOptions,
    ...rowLossOptions,
    ...groupOptions,
  },
  taskDefaults: { penalty: 2, smoothing: 0.1 },
  labels: 'classes',
  nonNegative: true,
  create(options) {
    const names = options.protect?.map(String);
    const earlierTasks = ({ batch }: Point): Map<number, ClassSplit> =>
      new Map(
        [...splitByGroup(batch)].filter(([group]) => names?.includes(batch.groupNames?.[group] ?? `${group}`) ?? true),
      );
    return {
      needs: {
        groups: 'task',
        groupNames: names,
        reference: true,
        ...rowLossNeeds(options.loss),
        ...smoothingNeeds(options),
      },
      usesPreviousWeights: previousWeightsUse(options),
      sample: groupedSampler(options.groupsPerBatch),
      risk(point) {
        const tasks = earlierTasks(point);
        const replayed = new Set(names && [...tasks.values()].flatMap(({ rows }) => rows));
        const learned = [...point.batch.labels.keys()].filter((row) => !replayed.has(row));
        const changes = groupMeans(excessLosses(point, options.loss), tasks.values());
        const u = track(point, 'u', groupSlots(point.batch, tasks.keys()), changes, options);
        return rowLosses(point, options.loss)
          .pick(learned)
          .mean()
          .plus(u.map(hinge(options.smoothing)).mean(), options.penalty);
      },
      computeMetrics(point) {
        const { values } = groupMeans(excessLosses(point, options.loss), earlierTasks(point).values());
        return { forgetting: values.length === 0 ? null : values.reduce((a, b) => Math.max(a, b)) };
      },
    };
  },
});
