// The rule of each strategy in shared/task/strategies/built-in.ts.

export { agnosticRule } from './baselines/agnostic.js';
export { centeredClippingRule } from './baselines/centered-clipping.js';
export { fedproxRule } from './baselines/fedprox.js';
export { fltrustRule } from './baselines/fltrust.js';
export { multiKrumRule } from './baselines/multi-krum.js';
export { medianRule, trimmedMeanRule } from './baselines/order-statistics.js';
export { scaffoldRule } from './baselines/scaffold.js';
export { fedavgRule } from './fedavg.js';
export { firstOrderRule, primalDualRule } from './primal-dual.js';
export { primalDualPaperRule } from './primal-dual-paper.js';
export { validationOnlyRule } from './validation-only.js';
