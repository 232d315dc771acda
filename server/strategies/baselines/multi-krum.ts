import { yieldToEventLoop } from '../../../shared/event-loop.js';
import { addScaled, dot, indices, sum } from '../../../shared/math/vectors.js';
import { multiKrum } from '../../../shared/task/strategies/rivals.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { reportInfluence } from './influence.js';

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
export const multiKrumRule: StrategyDefinition = defineStrategy(multiKrum, ({ faulty }) => ({
  needsEveryUpdate: true,
  initialState: () => ({}),
  request: () => ({ parts: ['move'] }),

  async aggregate(step) {
    const moves = step.replies.vectors('move');
    const kept = moves.length - Math.floor(faulty * moves.length + 1e-9);
    const scores = (await squaredDistances(moves)).map((row) => sum(row.sort().subarray(0, Math.max(1, kept - 2))));
    const chosen = new Set(
      indices(moves.length)
        .sort((a, b) => scores[a] - scores[b] || a - b)
        .subarray(0, kept),
    );
    const shares = moves.map((_, i) => (chosen.has(i) ? 1 / kept : 0));
    addScaled(step.weights, -1, await step.replies.sum('move', shares));
    reportInfluence(step, shares);
  },
}));
