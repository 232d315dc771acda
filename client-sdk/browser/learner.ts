import './no-eval.js';
import type { Learner } from '../training/learner.js';
import { LocalLearner } from '../training/local-learner.js';

/** Runs on whichever thread trains. */
export function createLearner(): Learner {
  return new LocalLearner();
}
