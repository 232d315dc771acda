import { count, positive } from '../../components/fields.js';
import { addScaled, blend, dot, sum } from '../../math/vectors.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { reportInfluence } from '../weights.js';

/** Karimireddy, He and Jaggi, Learning from History for Byzantine Robust Optimization: v += mean clip(m_i - v). */
export const centeredClipping: StrategyDefinition = defineStrategy({
  name: 'centered-clipping',
  summary: "Averages the updates after clipping each one's distance from the previous round's average.",
  options: {
    radius: positive(0.3, 'Largest distance that counts in full.'),
    iterations: count(3, 'Times that the centre is refined in a round.', 100),
  },
  initialState: (size) => ({ centre: new Float32Array(size) }),
  partialMembers: true,

  server: ({ radius, iterations }) => ({
    request: () => ({ parts: ['move'] }),

    async aggregate(step) {
      const { weights, state, replies } = step;
      const { centre } = state;
      const squares = await replies.products('move', 'move');
      let shares: number[] = [];
      for (let iteration = 0; iteration < iterations; iteration++) {
        const dots = await replies.dots('move', centre);
        const square = dot(centre, centre);
        const distances = squares.map((own, i) => Math.sqrt(Math.max(0, own - 2 * dots[i] + square)));
        shares = Array.from(distances, (distance) => Math.min(1, radius / distance) / distances.length);
        blend(centre, 1 - sum(shares), 1, await replies.sum('move', shares));
      }
      addScaled(weights, -1, centre);
      reportInfluence(step, shares);
    },
  }),
});
