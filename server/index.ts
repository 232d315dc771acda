export type { RoundReport, RunStatus } from './api-types.js';
export { StoppedError } from './coordinator/coordinator.js';
export type { RoundRecord } from './federation/federation.js';
export { type GatewayHandle, type GatewayOptions, startGateway } from './gateways/gateway.js';
export type { ServeOptions } from './options.js';
export { type Predictions, predict } from './run/predict.js';
export type { ClientSummary, Summary } from './run/summary.js';
export { loadTask } from './run/task-file.js';
export { type CoordinatorHandle, serve } from './serve.js';
