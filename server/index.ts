export type { RoundRecord } from './federation/federation.js';
export { type Predictions, predict } from './run/predict.js';
export type { ClientSummary, Summary } from './run/summary.js';
export { loadTask } from './run/task-file.js';
