import { positive } from '../../components/fields.js';
import { defineComponent } from '../../components/registry.js';

export const validationOnly = defineComponent({
  name: 'validation-only',
  summary: 'A baseline that asks no client: `localSteps` SGD steps a round on the validation rows.',
  options: { lr: positive(0.05, 'Step size.') },
});
