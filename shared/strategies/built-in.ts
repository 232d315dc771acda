// Whatever is exported here is one of the strategies that every task can name.
export { agnostic } from './baselines/agnostic.js';
export { centeredClipping } from './baselines/centered-clipping.js';
export { fedprox } from './baselines/fedprox.js';
export { fltrust } from './baselines/fltrust.js';
export { multiKrum } from './baselines/multi-krum.js';
export { coordinateMedian, trimmedMean } from './baselines/order-statistics.js';
export { scaffold } from './baselines/scaffold.js';
export { validationOnly } from './baselines/validation-only.js';
export { fedavg } from './fedavg.js';
export { penalty } from './primal-dual/penalty.js';
export { firstOrder, primalDual } from './primal-dual/primal-dual.js';
export { primalDualPaper } from './primal-dual-paper.js';
