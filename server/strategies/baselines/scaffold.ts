import { addScaled, sum } from '../../../shared/math/vectors.js';
import { scaffold } from '../../../shared/task/strategies/rivals.js';
import { averageMoves } from '../fedavg.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';

/** Karimireddy et al., SCAFFOLD: Stochastic Controlled Averaging for Federated Learning, with clients weighted by size. */
export const scaffoldRule: StrategyDefinition = defineStrategy(scaffold, ({ serverLr }) => ({
  // `total` is the sum of rows_i c_i, so that the mean stays exact while clients are met one by one.
  initialState: (size) => ({ control: new Float32Array(size), total: new Float64Array(size) }),
  request: (_member, { control }) => ({ parts: ['move', 'drift'], control }),

  async aggregate(step) {
    const { state, members, answered, replies } = step;
    await averageMoves(step, ({ rows }) => rows, serverLr);
    addScaled(
      state.total,
      1,
      await replies.sum(
        'drift',
        answered.map(({ rows }) => rows),
      ),
    );
    const met = members.filter(({ rows }) => rows > 0).map(({ rows }) => rows);
    state.control.fill(0);
    // A member that has not answered yet has c_i = 0, and is taken to be of the mean size.
    addScaled(state.control, met.length / members.length / sum(met), state.total);
  },
}));
