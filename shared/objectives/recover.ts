import * as z from 'zod';
import { count, positive, positiveFraction } from '../components/fields.js';
import { addScaled, scale } from '../math/vectors.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { GLOBAL_SLOT } from './parts/memory.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import type { Term } from './parts/term.js';

/** The recursion can drive u to 0 or below. It restarts when u falls under this fraction of the batch's own mean. */
const RESTART_BELOW = 0.01;

/** RECOVER of Qi et al. It keeps log u and D = tau (grad u) / u, since u and its gradient overflow. */
export const recover: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'recover',
  summary: 'The objective of kl-dro, with a variance-reduced gradient.',
  options: {
    temperature: positive(5, 'Lower is nearer the maximum.'),
    innerRate: positiveFraction(0.5, 'Weight of the new batch in the first stage.'),
    stageLength: count(1000, 'Local steps in a stage.'),
    stageFactor: z
      .number()
      .min(1)
      .default(10)
      .describe('Each stage divides the step by it, and innerRate by its square.'),
    ...rowLossOptions,
  },
  taskDefaults: { stageFactor: 2 },
  labels: 'classes',
  nonNegative: false,
  create({ temperature, innerRate, stageLength, stageFactor, loss }) {
    const risk = (point: Point): Term =>
      rowLosses(point, loss)
        .times(1 / temperature)
        .logMeanExp()
        .times(temperature);
    return {
      needs: rowLossNeeds(loss),
      risk,
      async estimate({ w, previous, memory, differentiate }) {
        const stepScale = stageFactor ** -Math.floor(memory.step / stageLength);
        const kept = 1 - innerRate * stepScale * stepScale;
        const { value, gradient } = await differentiate(w, risk);
        let logU = value / temperature;
        const [old] = memory.read('logU', GLOBAL_SLOT);
        const oldGradient = memory.vector('gradient');
        if (oldGradient !== undefined) {
          const before = await differentiate(previous, risk);
          const logs = [logU, old, before.value / temperature];
          const top = Math.max(...logs);
          const [now, tracked, earlier] = logs.map((log) => Math.exp(log - top));
          const total = now + kept * (tracked - earlier);
          if (total > RESTART_BELOW * now) {
            logU = top + Math.log(total);
            scale(gradient, now / total);
            addScaled(gradient, (kept * tracked) / total, oldGradient);
            addScaled(gradient, (-kept * earlier) / total, before.gradient);
          }
        }
        memory.write('logU', GLOBAL_SLOT, [logU]);
        memory.keep('gradient', gradient.slice());
        const direction = gradient.slice();
        scale(direction, stepScale);
        return { value: temperature * logU, gradient, direction };
      },
      computeMetrics: (point) => robustMetrics(point, loss),
    };
  },
});
