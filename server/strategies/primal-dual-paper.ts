import { addScaled } from '../../shared/math/vectors.js';
import { primalDualPaper } from '../../shared/task/strategies/primal-dual-paper.js';
import { ascendDual, saddleRequest } from './saddle.js';
import { defineStrategy, type StrategyDefinition } from './strategy.js';
import { projectWeights } from './weights.js';

/** Algorithm 2 of the paper. In its line 6 the gamma term stands inside the weighted sum, as in its equation 3. */
export const primalDualPaperRule: StrategyDefinition = defineStrategy(primalDualPaper, (options) => ({
  initialState: (size) => ({ dual: new Float32Array(size) }),
  request: (member, { dual }) => saddleRequest(member, dual, ['gradient', 'product']),
  probe: ({ dual }) => dual,
  prepare: (validator) => validator.gradient(),

  async aggregate({ round, weights, state, members, answered, replies, validator }) {
    const { primalLr, dualLr, coefficientLr, gamma, radius, K } = options;
    const inflation = members.length / answered.length;
    const coefficients = answered.map(({ weight }) => weight * inflation);
    const target = await validator.gradient();
    const gradient = await replies.sum('gradient', coefficients);
    const direction = await replies.sum('product', coefficients);

    if (round % K === 0) {
      const scores = await replies.dots('gradient', state.dual);
      for (const [i, member] of answered.entries()) member.weight -= coefficientLr * inflation * scores[i];
      projectWeights(members);
    }
    addScaled(direction, 1, target);
    addScaled(direction, gamma, gradient);
    addScaled(weights, -primalLr, direction);
    ascendDual(state.dual, gradient, dualLr, radius);
  },
}));
