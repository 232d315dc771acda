import * as z from 'zod';
import { count, fraction, positive } from '../../components/fields.js';
import { type Choice, type Component, type OptionShape, type OptionsOf, Registry } from '../../components/registry.js';

const commonOptions = {
  share: fraction(0.4, 'Share of all clients that have the fault, drawn from those with no earlier fault.'),
  clients: z.array(z.string()).optional().describe('Ids of the clients that have the fault, in place of `share`.'),
  from: count(1, 'The first round of the fault: later than 1 for clients that go bad midway.'),
  until: z.number().int().min(1).optional().describe('Its last round, for clients that recover.'),
};

/** A checked choice from `faults`. */
export type Fault = Choice & OptionsOf<typeof commonOptions>;

function fault<Shape extends OptionShape>(name: string, summary: string, options: Shape): Component<Shape> {
  return { name, summary, options: { ...options, ...commonOptions } };
}

export const flippedLabels = fault('flipped-labels', 'Every label becomes the next class.', {});
export const randomLabels = fault('random-labels', 'Every label is drawn at random.', {});
export const noisyLabels = fault('noisy-labels', 'Some labels become another class at random.', {
  rate: fraction(0.5, 'Share of the labels that are wrong.'),
});
export const featureNoise = fault('feature-noise', 'Gaussian noise on every input, after scaling.', {
  deviation: positive(1, 'Its standard deviation.'),
});
export const gradientNoise = fault('gradient-noise', 'Gaussian noise on every vector that it sends.', {
  ratio: positive(3, "The noise's norm over the vector's."),
});
export const signFlip = fault('sign-flip', 'Sends every vector negated.', {});
export const scaledUpdate = fault('scaled-update', 'Sends every vector multiplied.', {
  factor: z.number().default(10).describe('The multiplier.'),
});
export const freeRider = fault('free-rider', 'Sends zeros.', {});
export const scoreForger = fault(
  'score-forger',
  'Sends an update learned from flipped labels, with an honest loss and a gradient forged to score well.',
  {},
);

export const faults: Registry<Component> = new Registry<Component>('fault', [
  flippedLabels,
  randomLabels,
  noisyLabels,
  featureNoise,
  gradientNoise,
  signFlip,
  scaledUpdate,
  freeRider,
  scoreForger,
]);
