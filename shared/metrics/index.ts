export { meanByGroup } from './groups.js';
export { ndcg } from './ndcg.js';
export { llpauc, llpaucNormalized, papAtK, paucMcClish, paucOneWay, paucTwoWay, paucTwoWayPairs } from './partial.js';
export { auc, averagePrecision } from './ranking.js';
export { tailMean, worstGroup } from './tails.js';
