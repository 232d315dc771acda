import { positive } from '../../components/fields.js';
import { DifferencedLoss } from '../../training/differences.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { curvatureSolver } from './dual.js';
import { DUAL_OPTIONS, initialState, learnWeights, TRUST_OPTIONS } from './primal-dual.js';
import { CONSTANTS } from './reputation.js';
import { poolWeights } from './trust.js';

/**
 * The penalty method of Yang's book, section 4.5.3.3. The global model descends the clients' weighted loss G, and a second
 * one descends f0 + penalty G. The dual is `penalty` times the gap between them, and a client's score the gap in its loss.
 */
export const penalty: StrategyDefinition = defineStrategy({
  name: 'penalty',
  summary: 'The default rule without Hessians: clients compare their loss and gradient at two models.',
  options: {
    ...TRUST_OPTIONS,
    ...DUAL_OPTIONS,
    penalty: positive(3, "Factor on the clients' loss in the second model's. Higher keeps the two models closer."),
  },
  sends: { dual: 'vector', penalty: 'number' },
  returns: { slope: 'number' },
  partialMembers: true,
  initialState,
  poolWeights,

  server(options, task) {
    const hooks = learnWeights({ ...CONSTANTS, ...options }, curvatureSolver(options), task);
    return {
      ...hooks,
      request(member, state, round) {
        const request = hooks.request(member, state, round);
        return (
          request && { ...request, parts: [...request.parts, 'slope'], dual: state.dual, penalty: options.penalty }
        );
      },
    };
  },

  client: ({ weights, received, nextLoss }) => ({
    productLoss: (loss) => new DifferencedLoss(loss, received.penalty),
    async reply() {
      const loss = new DifferencedLoss(nextLoss(), received.penalty);
      await loss.hvp(weights, received.dual);
      return { slope: loss.slope };
    },
  }),
});
