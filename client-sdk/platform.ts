import type { JoinOptions } from './api.js';
import type { DeviceStore } from './state/store.js';
import type { Learner } from './training/learner.js';

/** All that differs between Node and a browser. */
export interface Platform {
  /** The id that this client takes when it is given none. */
  readonly defaultId?: string;
  /** Passed to socket.io. */
  readonly socketOptions?: object;
  /** Keeps the worker after the run, for `predict`. Set where its code comes from the coordinator, which may exit. */
  readonly keepsLearner?: boolean;
  /** The absolute URL of an entry of `modules`. A worker would resolve a relative one against its own script. */
  resolveModule(specifier: string): string;
  openStore(): Promise<DeviceStore>;
  openLearner(): Promise<Learner>;
}

export type PlatformFactory = (options: JoinOptions, address: URL) => Platform | Promise<Platform>;
