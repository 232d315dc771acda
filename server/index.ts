export type { ModuleApi } from '../shared/load-modules.js';
export { type CustomStrategy, registerStrategy } from '../shared/strategies/register.js';
export type {
  AggregationStep,
  ClientHooks,
  ClientRound,
  Member,
  Replies,
  ServerHooks,
} from '../shared/strategies/strategy.js';
export type { RoundReport, RunStatus } from './api-types.js';
export { StoppedError } from './coordinator/coordinator.js';
export type { RoundRecord } from './federation/state.js';
export type { ClientSummary, Summary, UnfinishedRun } from './federation/summary.js';
export { type GatewayHandle, type GatewayOptions, startGateway } from './gateways/gateway.js';
export type { ServeOptions } from './options.js';
export { type EvaluateOptions, evaluate } from './run/evaluate.js';
export { loadModules } from './run/modules.js';
export { type Predictions, predict } from './run/predict.js';
export { loadTask } from './run/task-file.js';
export { type CoordinatorHandle, serve } from './serve.js';
