// The rule of each strategy in shared/task/strategies/built-in.ts.
export { fedavgRule } from './fedavg.js';
export { firstOrderRule, primalDualRule } from './primal-dual.js';
export { primalDualPaperRule } from './primal-dual-paper.js';
export { agnosticRule } from './rivals/agnostic.js';
export { centeredClippingRule } from './rivals/centered-clipping.js';
export { fedproxRule } from './rivals/fedprox.js';
export { fltrustRule } from './rivals/fltrust.js';
export { multiKrumRule } from './rivals/multi-krum.js';
export { medianRule, trimmedMeanRule } from './rivals/order-statistics.js';
export { scaffoldRule } from './rivals/scaffold.js';
export { validationOnlyRule } from './validation-only.js';
