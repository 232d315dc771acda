import * as z from 'zod';
import { count, fraction, nonNegative, positive } from '../../components/fields.js';
import { defineComponent } from '../../components/registry.js';

function multiple(fallback: number, meaning: string): z.ZodDefault<z.ZodNumber> {
  return z.number().min(1).default(fallback).describe(meaning);
}

export const primalDual = {
  ...defineComponent({
    name: 'primal-dual',
    summary: 'Learns a weight for each client against the validation set.',
    options: {
      tolerance: nonNegative(0.7, 'How harmful a client may look and keep its weight. Lower is stricter.'),
      trustLr: positive(0.3, "Step size of a client's credit when every client is in every round."),
      dualLr: positive(0.5, 'Step size of the dual, over the curvature of the validation loss.'),
      damping: fraction(0.01, 'Share of the dual that is forgotten in a round.'),
      radius: positive(10, 'Largest norm of the dual.'),
      productEvery: count(1, 'Rounds between requests for Hessian-vector products.'),
      shareCap: multiple(4, 'No client counts for more than this many times the median row count.'),
      moveCap: multiple(3, 'Moves are clipped to this many times the usual norm.'),
    },
  }),
  learnsWeights: true,
};

const { tolerance, trustLr, shareCap, moveCap } = primalDual.options;

export const firstOrder = defineComponent({
  name: 'first-order',
  summary: 'The default rule without curvature: clients are scored against a running validation gradient.',
  options: { tolerance, trustLr, shareCap, moveCap },
});
