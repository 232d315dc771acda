import { positive } from '../../components/fields.js';
import { addScaled, blend } from '../../math/vectors.js';
import { averageMoves } from '../fedavg.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';

/**
 * Karimireddy et al., SCAFFOLD: Stochastic Controlled Averaging for Federated Learning, with clients weighted by size.
 * `control` is the coordinator's control variate c, and `drift` is the change in a client's own, c_i.
 */
export const scaffold: StrategyDefinition = defineStrategy({
  name: 'scaffold',
  summary: "Corrects each local step for the client's drift. Every client keeps one vector.",
  options: { serverLr: positive(1, "Factor on the clients' mean update.") },
  sends: { control: 'vector' },
  returns: { drift: 'vector' },
  changesLocal: 'gradient',
  // `total` is the sum of rows_i c_i, so that the mean stays exact while clients answer one by one.
  initialState: (size) => ({ control: new Float32Array(size), total: new Float64Array(size) }),
  partialMembers: true,

  server: ({ serverLr }) => ({
    request: (_member, { control }) => ({ parts: ['move', 'drift'], control }),

    async aggregate(step) {
      const { state, counts, answered, replies } = step;
      await averageMoves(step, ({ rows }) => rows, serverLr);
      const sizes = answered.map(({ rows }) => rows);
      addScaled(state.total, 1, await replies.sum('drift', sizes));
      state.control.fill(0);
      // A member that has not answered yet has c_i = 0, and is taken to be of the mean size.
      addScaled(state.control, counts.active / counts.members / counts.rows, state.total);
    },
  }),

  client({ received, state }) {
    const previous = state.control instanceof Float32Array ? state.control : undefined;
    const correction = received.control.slice();
    if (previous) addScaled(correction, -1, previous);
    const gradientSum = new Float64Array(correction.length);
    let evaluations = 0;

    return {
      localLoss: (loss) => ({
        async evaluate(w, into) {
          const { value, gradient } = await loss.evaluate(w, into);
          evaluations++;
          addScaled(gradientSum, 1, gradient);
          addScaled(gradient, 1, correction);
          return { value, gradient };
        },
        hvp: (w, v, into) => loss.hvp(w, v, into),
      }),

      // The new c_i is the round's mean uncorrected gradient, which under SGD is option II of the paper.
      reply() {
        const control = new Float32Array(gradientSum.length);
        blend(control, 0, 1 / Math.max(1, evaluations), gradientSum);
        state.control = control;
        const drift = control.slice();
        if (previous) addScaled(drift, -1, previous);
        return { drift };
      },
    };
  },
});
