import { describe, test } from 'vitest';
import { keepLargest } from '../../shared/objectives/parts/sparsity.js';
import { batchOf, choiceOf, datasetOf, exact, expectClose, linearNetwork, lossOf, papers, stored } from './support.js';

const { x, y, user, target, view } = papers.data;
const positives = [...y.keys()].filter((row) => y[row] === 1);

function sceneOf(method: string, hyper) {
  if (method !== 'isogclr') {
    const data = datasetOf(x, hyper.loss === 'squared' ? target : y, method === 'pap-at-k' ? user : undefined);
    // The class means of sht-auc, like second views, join the batch in a Float32Array.
    const tolerance = method === 'sht-auc' ? 1e-6 : 2e-9;
    return { network: linearNetwork(6), whole: data, batch: (ids: number[]) => batchOf(data, ids), tolerance };
  }
  const data = datasetOf(x.slice(0, 10), new Array(10).fill(0));
  const batch = (ids: number[]) => ({ ...batchOf(data, ids), views: exact(ids.map((row) => view[row])) });
  const network = linearNetwork(6, 3, (i, k) => 6 * k + i);
  return { network, whole: { ...data, views: exact(view) }, batch, tolerance: 1e-5 };
}

const idsOf = ({ rows, pos, neg, users }): number[] =>
  rows ?? users?.flatMap((id) => [...user.keys()].filter((row) => user[row] === id)) ?? [...pos, ...neg];

function stateAs({ rows, whole }, hyper) {
  const everyone = [...view.keys()];
  return {
    aux: whole?.scalars,
    u: positives.flatMap((row) => [...stored(rows?.uPos, [row]), ...stored(rows?.uAll, [row])]),
    nu: whole?.nu ?? stored(rows?.nu, positives),
    logU: whole?.logU,
    logS: stored(rows?.logS, everyone),
    tau: stored(rows?.tau, everyone, hyper.tauInit),
    tauMomentum: stored(rows?.tauMomentum, everyone, 0),
  };
}

describe.each(papers.cases)('$name', ({ method, hyper, full, joint, trace }) => {
  const choice = { ...choiceOf(method, hyper), ...(hyper.adaptive && { adaptiveLr: 1 }) };
  const { network, whole, batch, tolerance } = sceneOf(method, hyper);

  test('value, gradient and product on all rows', async () => {
    const loss = lossOf(network, choice, whole);
    for (const expected of joint ? [full, joint] : [full]) {
      const { value, gradient } = await loss.evaluate(expected.w);
      expectClose(value, expected.value, tolerance, 'value');
      expectClose(gradient, expected.gradient, tolerance, 'gradient');
      expectClose(await loss.hvp(expected.w, expected.v), expected.hvp, tolerance, 'product');
    }
  });

  if (trace === undefined) return;
  test('ten steps', async () => {
    const state = {};
    const w = exact(trace.w0);
    const velocity = exact(trace.w0).fill(0);
    for (const [t, { gradient: expected, w: after, restarted, ...tracked }] of trace.steps.entries()) {
      const loss = lossOf(network, choice, batch(idsOf(trace.batches[t])), state);
      const { value, gradient, direction = gradient } = await loss.evaluate(w);
      if (restarted)
        expectClose(value, (await lossOf(network, choice, batch(idsOf(trace.batches[t]))).evaluate(w)).value);
      loss.commit();
      // The schedule of pap-at-k and the momentum of isogclr are an optimizer's.
      const lr = hyper.stepSize / (method === 'pap-at-k' ? Math.sqrt(t + 1) : 1);
      for (const i of w.keys()) {
        velocity[i] += (hyper.momentumRate ?? 1) * (direction[i] - velocity[i]);
        w[i] -= lr * velocity[i];
      }
      if (hyper.sparsity) keepLargest(w, hyper.sparsity);
      expectClose(gradient, expected, tolerance, `gradient ${t}`);
      expectClose(w, after, tolerance, `weights ${t}`);
      for (const [key, values] of Object.entries(tracked)) {
        expectClose(stateAs(state, hyper)[key], [values].flat(2), tolerance, key);
      }
    }
  });
});
