import * as z from 'zod';
import { yieldToEventLoop } from '../../event-loop.js';
import { addScaled, dot, indices, sum } from '../../math/vectors.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { reportInfluence } from '../weights.js';

async function squaredDistances(moves: readonly Float32Array[]): Promise<Float64Array[]> {
  const squares = moves.map((move) => dot(move, move));
  const distances = moves.map(() => new Float64Array(moves.length).fill(Number.POSITIVE_INFINITY));
  for (let i = 0; i < moves.length; i++) {
    for (let j = 0; j < i; j++) {
      distances[i][j] = squares[i] + squares[j] - 2 * dot(moves[i], moves[j]);
      distances[j][i] = distances[i][j];
      await yieldToEventLoop();
    }
  }
  return distances;
}

/** Blanchard et al., Machine Learning with Adversaries: keeps the n - f moves nearest to their n - f - 2 neighbours. */
export const multiKrum: StrategyDefinition = defineStrategy({
  name: 'multi-krum',
  summary: 'Averages the updates that lie closest to their neighbours. Needs every update in one place.',
  options: {
    faulty: z.number().min(0).lt(0.5).default(0.4).describe('Share of the replies that is taken to be faulty.'),
  },
  needsEveryUpdate: true,
  partialMembers: true,

  server: ({ faulty }) => ({
    request: () => ({ parts: ['move'] }),

    async aggregate(step) {
      const moves = step.replies.vectors('move');
      const kept = moves.length - Math.floor(faulty * moves.length + 1e-9);
      const scores = (await squaredDistances(moves)).map((row) => sum(row.sort().subarray(0, Math.max(1, kept - 2))));
      const ranked = indices(moves.length).sort((a, b) => scores[a] - scores[b] || a - b);
      const chosen = new Set(ranked.subarray(0, kept));
      const shares = moves.map((_, i) => (chosen.has(i) ? 1 / kept : 0));
      addScaled(step.weights, -1, await step.replies.sum('move', shares));
      reportInfluence(step, shares);
    },
  }),
});
