import type { JoinOptions } from './api.js';
import type { DeviceStore } from './state/store.js';
import type { Learner } from './training/learner.js';

export interface HeadResponse {
  readonly status: number;
  /** The Content-Type. */
  readonly type: string;
  /** The port speaks TLS, but its certificate was refused. */
  readonly isUntrusted?: boolean;
}

/** Makes an HTTP HEAD request. */
export type Head = (url: URL, signal: AbortSignal) => Promise<HeadResponse>;

/** All that differs between Node and a browser. */
export interface Platform {
  /** The id that this client takes when it is given none. */
  readonly defaultId?: string;
  /** Passed to socket.io. */
  readonly socketOptions?: object;
  /** Used to find out why a connection fails, where `fetch` would not trust the same certificates. */
  readonly head?: Head;
  /** Keeps the worker after the run, for `predict`. Set where its code comes from the coordinator, which may exit. */
  readonly keepsLearner?: boolean;
  /** The absolute URL of an entry of `modules`. A worker would resolve a relative one against its own script. */
  resolveModule(specifier: string): string;
  openStore(): Promise<DeviceStore>;
  openLearner(): Promise<Learner>;
}

export type PlatformFactory = (options: JoinOptions, address: URL) => Platform | Promise<Platform>;
