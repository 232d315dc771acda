import { count, positive } from '../components/fields.js';
import { projectOntoBall } from '../math/projections.js';
import { addScaled } from '../math/vectors.js';
import { defineStrategy, type StrategyDefinition } from './strategy.js';
import { projectWeights } from './weights.js';

/** Algorithm 2 of the paper. In its line 6 the gamma term stands inside the weighted sum, as in its equation 3. */
export const primalDualPaper: StrategyDefinition = defineStrategy({
  name: 'primal-dual-paper',
  summary: 'The published rule, exactly: one gradient step a round, so `optimizer` and `localSteps` play no part.',
  options: {
    primalLr: positive(0.1, 'Step size of the model.'),
    dualLr: positive(0.01, 'Step size of the dual.'),
    coefficientLr: positive(0.01, 'Step size of the client weights.'),
    gamma: positive(1, "Factor on the clients' losses in the augmented Lagrangian."),
    radius: positive(10, 'Largest norm of the dual.'),
    K: count(1, 'Rounds in the inner loop: client weights move after every K rounds.'),
  },
  needsCurvature: true,
  initialState: (size) => ({ dual: new Float32Array(size) }),

  server: ({ primalLr, dualLr, coefficientLr, gamma, radius, K }) => ({
    // A member without weight sends its gradient alone, which is all that it needs to earn weight back.
    request: ({ weight }, { dual }) =>
      weight > 0 ? { parts: ['gradient', 'product'], dual } : { parts: ['gradient'] },
    dotVector: ({ dual }) => dual,
    prepare: (validator) => validator.gradient(),

    async aggregate({ round, weights, state: { dual }, members, answered, replies, validator }) {
      const inverseParticipation = members.length / answered.length;
      const coefficients = answered.map(({ weight }) => weight * inverseParticipation);
      const validationGradient = await validator.gradient();
      const gradient = await replies.sum('gradient', coefficients);
      const direction = await replies.sum('product', coefficients);

      if (round % K === 0) {
        const scores = await replies.dots('gradient', dual);
        for (const [i, member] of answered.entries()) member.weight -= coefficientLr * inverseParticipation * scores[i];
        projectWeights(members);
      }
      addScaled(direction, 1, validationGradient);
      addScaled(direction, gamma, gradient);
      addScaled(weights, -primalLr, direction);
      addScaled(dual, dualLr, gradient);
      projectOntoBall(dual, radius);
    },
  }),
});
