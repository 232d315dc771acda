import { clip } from '../../shared/math/scalars.js';
import { mean, sum } from '../../shared/math/vectors.js';
import { primalDual } from '../../shared/task/strategies/primal-dual.js';
import { ascendDual, saddleRequest } from './saddle.js';
import { defineStrategy, type Step, type StrategyDefinition } from './strategy.js';
import { projectWeights, totalWeight } from './weights.js';

type State = { dual: Float32Array; scale: number };

/** Moves x by centred and scaled scores, so that the step depends neither on the loss scale nor on N. */
function reweigh({ state, members, answered }: Step<State>, scores: Float64Array, pull: number): void {
  const count = members.length;
  const shares = answered.map(({ weight }) => weight + 0.01 / count);
  const centre = sum(scores.map((score, i) => score * shares[i])) / sum(shares);
  const spread = mean(scores.map((score) => Math.abs(score - centre)));
  state.scale = state.scale === 0 ? spread : 0.95 * state.scale + 0.05 * spread;
  if (state.scale === 0) return;
  for (const [i, member] of answered.entries()) {
    const slope = clip((scores[i] - centre) / state.scale, -3, 3) + pull * Math.max(0, count * member.weight - 1);
    member.weight -= (Math.max(0.03, 0.4 / Math.sqrt(1 + member.rounds / 2)) * slope) / count;
  }
  projectWeights(members);
}

export const primalDualRule: StrategyDefinition = defineStrategy(primalDual, (options) => ({
  initialState: (size): State => ({ dual: new Float32Array(size), scale: 0 }),
  request: (member, { dual }) => saddleRequest(member, dual, ['gradient', 'product', 'move']),
  prepare: (validator) => validator.gradient(),

  async update(step) {
    const { weights, state, members, answered, replies, validator } = step;
    const mass = Math.max(totalWeight(answered), (0.5 * answered.length) / members.length);
    const coefficients = answered.map(({ weight }) => weight / mass);
    const target = await validator.gradient();
    const product = await replies.sum('product', coefficients);
    const move = await replies.sum('move', coefficients);

    reweigh(step, await replies.dots('gradient', state.dual), options.pull);
    for (let i = 0; i < weights.length; i++) {
      weights[i] -= options.primalLr * (target[i] + product[i]) + options.gamma * move[i];
    }
    ascendDual(state.dual, await replies.sum('gradient', coefficients), options.dualLr, options.radius);
  },
}));
