import { expect, test } from 'vitest';
import { flatWeights, withWeights } from '../../shared/model/definition.js';
import { unrollRecurrent } from '../../shared/model/graph/recurrent.js';
import { GRAPH_CASES, GraphBuilder } from './graphs.js';
import { reference } from './reference.js';
import { normals, relativeError } from './support.js';

test.each(GRAPH_CASES)("the reference's product is the change of its gradient: $name", async (example) => {
  const { definition } = example;
  const batch = { inputs: example.inputs, seed: 7 };
  const w = flatWeights(definition);
  const moved = w.map((u, i) => u + 1e-6 * Math.sin(i));
  // The step that float32 really took.
  const step = moved.map((u, i) => u - w[i]);
  const [from, to] = await Promise.all([w, moved].map((at) => reference(withWeights(definition, at), step, batch)));
  const change = to.gradient.map((u, i) => u - from.gradient[i]);
  expect(relativeError(change, from.hvp)).toBeLessThan(1e-3);
});

test.each(['lstm', 'gru'] as const)('an unrolled %s is the recurrent operation', async (cell) => {
  const width = cell === 'lstm' ? 12 : 9;
  const [unrolled, whole] = await Promise.all(
    [true, false].map((unroll) => {
      const g = new GraphBuilder();
      const definition = g.definition([4, width], (x) => {
        const inputs = [x, g.weight([3, width]), g.weight([width])];
        return unroll ? unrollRecurrent(cell, cell, inputs).hidden : g.op('recurrent', { cell }, ...inputs);
      });
      return reference(definition, flatWeights(definition), { inputs: normals(8 * width, 'inputs') });
    }),
  );
  for (const part of ['z', 'gradient', 'hvp']) expect(relativeError(unrolled[part], whole[part])).toBeLessThan(1e-12);
});
