import { yieldToEventLoop } from '../../../shared/event-loop.js';
import { median, trimmedMean } from '../../../shared/task/strategies/rivals.js';
import { defineStrategy, type Strategy, type StrategyDefinition } from '../strategy.js';

const COORDINATES_PER_BREATH = 2048;

/** Yin et al., Byzantine-Robust Distributed Learning: in each coordinate, the mean of the middle moves. */
function trimming(dropped: (replies: number) => number): Strategy {
  return {
    needsEveryUpdate: true,
    initialState: () => ({}),
    request: () => ({ parts: ['move'] }),

    async aggregate({ weights, replies }) {
      const moves = replies.vectors('move');
      const cut = dropped(moves.length);
      const column = new Float32Array(moves.length);
      for (let k = 0; k < weights.length; k++) {
        for (let i = 0; i < moves.length; i++) column[i] = moves[i][k];
        column.sort();
        let total = 0;
        for (let i = cut; i < moves.length - cut; i++) total += column[i];
        weights[k] -= total / (moves.length - 2 * cut);
        if (k % COORDINATES_PER_BREATH === 0) await yieldToEventLoop();
      }
    },
  };
}

export const medianRule: StrategyDefinition = defineStrategy(median, () => trimming((replies) => (replies - 1) >> 1));

export const trimmedMeanRule: StrategyDefinition = defineStrategy(trimmedMean, ({ trim }) =>
  trimming((replies) => Math.min((replies - 1) >> 1, Math.floor(trim * replies + 1e-9))),
);
