export { type DemoOptions, type DemoResult, demo } from './demo/demo.js';
export { type RoundProgress, type SimulateOptions, simulate } from './simulate.js';
