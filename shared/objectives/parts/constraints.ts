import { nonNegative, positive } from '../../components/fields.js';
import { trackerOptions } from './trackers.js';

/** Constraints g_k <= 0 become `penalty` times the mean of smoothed hinges of tracked g_k. Yang's book, section 6.7.1. */
export const constraintOptions = {
  penalty: positive(20, 'Factor on the mean violation.'),
  smoothing: nonNegative(0.01, 'Width over which the penalty is rounded.'),
  ...trackerOptions,
};
