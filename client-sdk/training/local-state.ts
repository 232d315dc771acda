import type { PlainState } from '../../shared/plain-state.js';

/** What a client carries from round to round. It never leaves the device. */
export type LocalState = { objective: PlainState; optimizer: PlainState; strategy?: PlainState };

export function isBlank(state: LocalState): boolean {
  return Object.values(state).every((part) => Object.keys(part).length === 0);
}
