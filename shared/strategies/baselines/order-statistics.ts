import * as z from 'zod';
import { yieldToEventLoop } from '../../event-loop.js';
import { defineStrategy, type ServerHooks, type StrategyDefinition } from '../strategy.js';

const COORDINATES_PER_YIELD = 2048;

/** Yin et al., Byzantine-Robust Distributed Learning: in each coordinate, the mean of the middle moves. */
function trimming(droppedAtEachEnd: (replies: number) => number): ServerHooks {
  return {
    request: () => ({ parts: ['move'] }),

    async aggregate({ weights, replies }) {
      const moves = replies.vectors('move');
      const cut = droppedAtEachEnd(moves.length);
      const column = new Float32Array(moves.length);
      for (let k = 0; k < weights.length; k++) {
        for (let i = 0; i < moves.length; i++) column[i] = moves[i][k];
        column.sort();
        let total = 0;
        for (let i = cut; i < moves.length - cut; i++) total += column[i];
        weights[k] -= total / (moves.length - 2 * cut);
        if (k % COORDINATES_PER_YIELD === 0) await yieldToEventLoop();
      }
    },
  };
}

export const coordinateMedian: StrategyDefinition = defineStrategy({
  name: 'median',
  summary: "The median of the clients' updates in each coordinate. Needs every update in one place.",
  options: {},
  needsEveryUpdate: true,
  partialMembers: true,
  server: () => trimming((replies) => (replies - 1) >> 1),
});

export const trimmedMean: StrategyDefinition = defineStrategy({
  name: 'trimmed-mean',
  summary: 'The mean in each coordinate without the extremes. Needs every update in one place.',
  options: {
    trim: z.number().min(0).lt(0.5).default(0.3).describe('Share of the replies that is dropped at each end.'),
  },
  needsEveryUpdate: true,
  partialMembers: true,
  server: ({ trim }) => trimming((replies) => Math.min((replies - 1) >> 1, Math.floor(trim * replies + 1e-9))),
});
