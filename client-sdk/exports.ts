export { SteelyardError } from '../shared/errors.js';
export { registerObjective } from '../shared/objectives/register.js';
export { policyLoss } from '../shared/optimizers/policy.js';
export { registerOptimizer } from '../shared/optimizers/register.js';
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
