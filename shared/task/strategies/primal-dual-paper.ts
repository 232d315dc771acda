import { count, positive } from '../../components/fields.js';
import { defineComponent } from '../../components/registry.js';

export const primalDualPaper = {
  ...defineComponent({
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
  }),
  learnsWeights: true,
};
