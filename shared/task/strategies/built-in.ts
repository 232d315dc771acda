// Whatever is exported here is one of the strategies that every task can name.
export { fedavg } from './fedavg.js';
export { firstOrder, primalDual } from './primal-dual.js';
export { primalDualPaper } from './primal-dual-paper.js';
export { agnostic, centeredClipping, fedprox, fltrust, median, multiKrum, scaffold, trimmedMean } from './rivals.js';
export { validationOnly } from './validation-only.js';
