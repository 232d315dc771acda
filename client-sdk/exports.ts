export { SteelyardError } from '../shared/errors.js';
export type {
  Client,
  ClientData,
  ClientEvents,
  ClientResult,
  JoinOptions,
  Prediction,
  RoundReport,
  Status,
} from './api.js';
export { RefusedError } from './session/link.js';
