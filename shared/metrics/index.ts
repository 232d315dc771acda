export { auc, averagePrecision } from './ranking.js';
