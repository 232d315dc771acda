import { addScaled, norm, sum } from '../../../shared/math/vectors.js';
import { fltrust } from '../../../shared/task/strategies/rivals.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { validationMove } from '../validation-only.js';
import { reportInfluence } from './influence.js';

/** Cao et al., FLTrust: Byzantine-robust Federated Learning via Trust Bootstrapping. */
export const fltrustRule: StrategyDefinition = defineStrategy(fltrust, ({ lr }, task) => ({
  initialState: () => ({}),
  request: () => ({ parts: ['move'] }),

  async aggregate(step) {
    const { weights, replies } = step;
    const own = await validationMove(step, task.localSteps, lr);
    const length = norm(own);
    const lengths = (await replies.products('move', 'move')).map(Math.sqrt);
    const overlaps = await replies.dots('move', own);
    const trusts = Array.from(overlaps, (overlap, i) => (overlap > 0 ? overlap / (lengths[i] * length) : 0));
    const total = sum(trusts);
    const coefficients = trusts.map((trust, i) => (trust > 0 ? (trust / total) * (length / lengths[i]) : 0));
    addScaled(weights, -1, await replies.sum('move', coefficients));
    reportInfluence(step, trusts);
  },
}));
