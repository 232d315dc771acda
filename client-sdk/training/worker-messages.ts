import type { Learner } from './learner.js';

export type Method = Exclude<keyof Learner, 'dispose'>;

export type ToWorker =
  | { readonly kind: 'call'; readonly call: number; readonly method: Method; readonly request: unknown }
  | { readonly kind: 'abort'; readonly call: number };

export type FromWorker = { readonly call: number } & (
  | { readonly kind: 'progress'; readonly done: number; readonly total: number }
  | { readonly kind: 'note'; readonly note: string }
  | { readonly kind: 'result'; readonly result: unknown }
  /** Cloning loses an error's class, so `mendable` says whether it was a SteelyardError. */
  | { readonly kind: 'fault'; readonly message: string; readonly mendable: boolean; readonly stack?: string }
);
