import { nonNegative, positive } from '../fields.js';
import { component } from '../registry.js';

export const primalDual = component({
  name: 'primal-dual',
  summary: 'Learns a weight for each client against the validation set.',
  options: {
    primalLr: positive(0.05, 'Step size of the model along the validation gradient and the products.'),
    dualLr: positive(0.01, 'Step size of the dual.'),
    gamma: positive(1, "Factor on the clients' weighted move."),
    radius: positive(10, 'Largest norm of the dual.'),
    pull: nonNegative(0.1, 'How hard a weight above the uniform one is pulled back.'),
  },
});
