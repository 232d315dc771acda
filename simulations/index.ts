export { type CompareOptions, type Comparison, compare } from './compare/compare.js';
export { type DemoOptions, type DemoResult, demo } from './demo/demo.js';
export { type InitOptions, initTask } from './init.js';
export { startWorker, type WorkerHandle, type WorkerOptions } from './remote/worker.js';
export { type RoundProgress, type SimulateOptions, simulate } from './simulate.js';
