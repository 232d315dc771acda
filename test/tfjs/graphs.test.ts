import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { checkGraph, GRAPH_CASES } from '../engine/graphs.js';
import './support.js';

test.each(GRAPH_CASES)('$name matches the reference, and leaves no tensor', async (graph) => {
  const before = tf.memory().numTensors;
  const network = await createNetwork(graph.definition, { engine: 'tfjs', onNote: expect.unreachable });
  await checkGraph(network, graph);
  network.dispose();
  expect(tf.memory().numTensors).toBe(before);
});
