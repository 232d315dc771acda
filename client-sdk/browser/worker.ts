import './no-eval.js';
import { serveLearner } from '../training/worker-rpc.js';
import { createLearner } from './learner.js';

const handle: ReturnType<typeof serveLearner> = serveLearner(createLearner(), (message) => postMessage(message));
addEventListener('message', (event) => handle(event.data));
