import * as z from 'zod';
import { count, nonNegative, positive } from '../../components/fields.js';
import { defineComponent } from '../../components/registry.js';

const belowHalf = z.number().min(0).lt(0.5);

export const fedprox = defineComponent({
  name: 'fedprox',
  summary: 'fedavg with a pull of each local step toward the global model.',
  options: { mu: nonNegative(0.01, 'Strength of the pull.') },
});

export const scaffold = defineComponent({
  name: 'scaffold',
  summary: "Corrects each local step for the client's drift. Every client keeps one vector.",
  options: { serverLr: positive(1, "Factor on the clients' mean move.") },
});

export const agnostic = defineComponent({
  name: 'agnostic',
  summary: 'Agnostic federated learning: weight moves to the clients whose loss is highest.',
  options: { weightLr: positive(0.001, 'Step size of the client weights.') },
});

export const median = defineComponent({
  name: 'median',
  summary: "The median of the clients' moves in each coordinate. Needs every update in one place.",
  options: {},
});

export const trimmedMean = defineComponent({
  name: 'trimmed-mean',
  summary: 'The mean in each coordinate without the extremes. Needs every update in one place.',
  options: { trim: belowHalf.default(0.3).describe('Share of the replies that is dropped at each end.') },
});

export const multiKrum = defineComponent({
  name: 'multi-krum',
  summary: 'Averages the moves that lie closest to their neighbours. Needs every update in one place.',
  options: { faulty: belowHalf.default(0.4).describe('Share of the replies that is taken to be faulty.') },
});

export const centeredClipping = defineComponent({
  name: 'centered-clipping',
  summary: "Averages the moves after clipping each one's distance from the previous round's average.",
  options: {
    radius: positive(0.3, 'Largest distance that counts in full.'),
    iterations: count(3, 'Times that the centre is refined in a round.', 100),
  },
});

export const fltrust = defineComponent({
  name: 'fltrust',
  summary: 'Weights each move by its cosine with a move on the validation rows, and gives it that length.',
  options: { lr: positive(0.05, 'Step size of the SGD steps on the validation rows.') },
});
