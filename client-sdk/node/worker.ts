import { parentPort } from 'node:worker_threads';
import { serveLearner } from '../training/worker-rpc.js';
import { createLearner } from './learner.js';

parentPort?.on(
  'message',
  serveLearner(createLearner(), (message) => parentPort?.postMessage(message)),
);
