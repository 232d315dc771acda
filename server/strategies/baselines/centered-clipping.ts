import { addScaled, blend, dot, sum } from '../../../shared/math/vectors.js';
import { centeredClipping } from '../../../shared/task/strategies/rivals.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { reportInfluence } from './influence.js';

/** Karimireddy, He and Jaggi, Learning from History for Byzantine Robust Optimization: v += mean clip(m_i - v). */
export const centeredClippingRule: StrategyDefinition = defineStrategy(centeredClipping, ({ radius, iterations }) => ({
  initialState: (size) => ({ centre: new Float32Array(size) }),
  request: () => ({ parts: ['move'] }),

  async aggregate(step) {
    const {
      weights,
      state: { centre },
      replies,
    } = step;
    const squares = await replies.products('move', 'move');
    let shares: number[] = [];
    for (let iteration = 0; iteration < iterations; iteration++) {
      const overlaps = await replies.dots('move', centre);
      const square = dot(centre, centre);
      const distances = squares.map((own, i) => Math.sqrt(Math.max(0, own - 2 * overlaps[i] + square)));
      shares = Array.from(distances, (distance) => Math.min(1, radius / distance) / distances.length);
      blend(centre, 1 - sum(shares), 1, await replies.sum('move', shares));
    }
    addScaled(weights, -1, centre);
    reportInfluence(step, shares);
  },
}));
