import type { Store } from './state/store.js';
import type { Learner } from './training/learner.js';

/** All that differs between Node and a browser. */
export interface Platform {
  /** The id that this client takes when it is given none. */
  readonly defaultId?: string;
  /** Passed to socket.io. */
  readonly socketOptions?: object;
  /** The learner's code comes from the coordinator, which is gone after the run: a prediction could not start another. */
  readonly keepsLearner?: boolean;
  openStore(): Promise<Store>;
  openLearner(): Promise<Learner>;
}
