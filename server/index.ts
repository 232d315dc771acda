export { StoppedError } from './coordinator/coordinator.js';
export type { GatewayOptions, ServeOptions } from './coordinator/options.js';
export type { RoundReport, RunStatus } from './coordinator/reports.js';
export { type CoordinatorHandle, serve } from './coordinator/serve.js';
export type { RoundRecord } from './federation/federation.js';
export { type GatewayHandle, startGateway } from './gateways/gateway.js';
export { type Predictions, predict } from './run/predict.js';
export type { ClientSummary, Summary } from './run/summary.js';
export { loadTask } from './run/task-file.js';
