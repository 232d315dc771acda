import { positive } from '../fields.js';
import { component } from '../registry.js';

export const validationOnly = component({
  name: 'validation-only',
  summary: 'A baseline that asks no client: `localSteps` SGD steps a round on the validation rows.',
  options: { lr: positive(0.05, 'Step size.') },
});
