import { describe, expect, test } from 'vitest';
import { createObjective } from '../../shared/objectives/index.js';
import { differentiate } from '../../shared/objectives/parts/derivatives.js';
import { Memory } from '../../shared/objectives/parts/memory.js';
import { Term } from '../../shared/objectives/parts/term.js';
import { logEma, track, trackDualWeights, trackLog } from '../../shared/objectives/parts/trackers.js';
import { batchOf, book, choiceOf, datasetOf, exact, expectClose, linearNetwork, lossOf, stored } from './support.js';

const { binary, ranking, contrastive } = book.data;
const rows = datasetOf(binary.x, binary.y, binary.group);
const scorer = linearNetwork(4);

function sceneOf(name: string) {
  if (name !== 'sogclr') {
    const data = ['ndcg', 'listwise-ce'].includes(name) ? datasetOf(ranking.x, ranking.relevance, ranking.query) : rows;
    return { network: scorer, whole: data, batch: (ids: number[]) => batchOf(data, ids), tolerance: 1e-9 };
  }
  const data = datasetOf(contrastive.viewA, new Array(8).fill(0));
  const batch = (ids: number[]) => ({ ...batchOf(data, ids), views: exact(ids.map((row) => contrastive.viewB[row])) });
  // The two views are joined in a Float32Array.
  return { network: linearNetwork(4, 3), whole: { ...data, views: exact(contrastive.viewB) }, batch, tolerance: 1e-6 };
}

const idsOf = (batch): number[] => batch.lists?.flatMap(idsOf) ?? batch.rows?.flat() ?? [...batch.pos, ...batch.neg];

/** The product of the tracked surrogate, which no client sends but which checks the trackers' second derivatives. */
async function surrogateProduct(network, choice, batch, state, params: number[], v: number[]) {
  const objective = createObjective(choice);
  const [size] = network.layerSizes;
  const free = params.length > size ? Term.variable(params.slice(size), v.slice(size)) : undefined;
  const product = exact(params);
  const inputs = exact([...batch.inputs, ...(batch.views ?? [])]);
  const curvature = (outputs, rz, _dz, rdz) => {
    const z = Term.variable(outputs, rz);
    const point = { z, rows: batch.ids.length, width: network.outputSize, batch, free, memory: new Memory(state) };
    const derivatives = differentiate(objective.risk(point));
    rdz.set(derivatives.product(z));
    if (free) product.set(derivatives.product(free), size);
  };
  await network.hvp(exact(params), exact(v), { inputs }, curvature, product.subarray(0, size));
  return product;
}

function expectState(name: string, state, expected, tolerance: number) {
  for (const [key, value] of Object.entries<number | number[]>(expected)) {
    if (name === 'auc-margin')
      expectClose(state.whole.scalars[['a', 'b', 'alpha'].indexOf(key)], value, tolerance, key);
    else if (typeof value === 'number') expectClose(state.whole[key], value, tolerance, key);
    else {
      const table = state[name === 'group-dro' ? 'groups' : 'rows'][key];
      expectClose(stored(table, value.keys(), { nu: 0, dual: 1 }[key]), value, tolerance, key);
    }
  }
}

describe.each(book.objectives.map((entry, index) => ({ ...entry, index })))('$index $name', (entry) => {
  const { name, hyper, params0, v, full, reduced, steps } = entry;
  const choice = choiceOf(name, name === 'ap' ? { ...hyper, positiveRate: 3 / 8 } : hyper);
  const { network, whole, batch, tolerance } = sceneOf(name);

  test('value, gradient and product on all rows', async () => {
    const loss = lossOf(network, choice, whole);
    for (const expected of reduced ? [full, reduced] : [full]) {
      const [w, along] = [params0, v].map((vector) => vector.slice(0, expected.gradient.length));
      const { value, gradient } = await loss.evaluate(w);
      expectClose(value, expected.value, tolerance, 'value');
      expectClose(gradient, expected.gradient, tolerance, 'gradient');
      if (expected.hvp) expectClose(await loss.hvp(w, along), expected.hvp, tolerance, 'product');
    }
  });

  // The threshold of cvar may follow w, as in the vectors, or stay in the state, as on a client.
  test.each(reduced ? [0, 1] : [0])('ten steps, with %i auxiliary moved from w to the state', async (moved) => {
    const state = {};
    const own = (vector: number[]) => vector.slice(0, vector.length - moved);
    let params = own(params0);
    for (const step of steps) {
      const drawn = batch(idsOf(step.batch));
      if (step.hvp && !moved) {
        expectClose(await surrogateProduct(network, choice, drawn, state, params, v), step.hvp, tolerance, 'product');
      }
      const loss = lossOf(network, choice, drawn, state);
      const { gradient } = await loss.evaluate(params);
      loss.commit();
      params = params.map((weight, i) => weight - hyper.lr * gradient[i]);
      expectClose(gradient, own(step.z), tolerance, 'gradient');
      expectClose(params, own(step.params), tolerance, 'weights');
      expectState(name, state, { ...step.state, ...(moved && { nu: step.params.at(-1) }) }, tolerance);
    }
  });
});

test.each(book.trackers)('the tracker $name with $hyper', ({ name, hyper, blocks, steps }) => {
  const state = {};
  for (const [round, { ids, now, before, u }] of steps.entries()) {
    const memory = new Memory(state, round);
    const update = (values: number[]) => {
      const given = [{ memory }, 'u', { scope: 'rows', ids, among: blocks }, Term.of(values)] as const;
      if (name === 'log-ema') trackLog(...given, logEma(hyper));
      else (name === 'alexr-dual' ? trackDualWeights : track)(...given, { ...hyper, tracker: name });
    };
    memory.atPreviousWeights = true;
    if (before) update(before);
    memory.atPreviousWeights = false;
    update(now);
    memory.commit();
    expectClose(stored(state.rows.u, u.keys(), name === 'alexr-dual' ? 0 : undefined), u);
  }
});

describe('pairs across clients', () => {
  const { hyper, clients, shares, aucMargin } = book.acrossClients;
  const parties = clients.map((own: number[]) =>
    datasetOf(
      own.map((row) => binary.x[row]),
      own.map((row) => binary.y[row]),
    ),
  );

  test.each(['auc', 'pauc-one-way'])("%s: each client's share from a complete score pool", async (name) => {
    const { temperature, ...surrogate } = hyper;
    const choice = { name, ...(name === 'auc' ? surrogate : hyper), scope: 'score-pool' };
    const { pooling } = createObjective(choice);
    const contributions = [];
    for (const data of parties) {
      const z = Term.of(await scorer.outputs(exact(binary.w0), data));
      contributions.push({
        rows: data.rows,
        pool: pooling.contribute({ z, rows: data.rows, width: 1, batch: data }, {}),
      });
    }
    const pool = pooling.merge(contributions, undefined);
    for (const [i, data] of parties.entries()) {
      const { gradient } = await lossOf(scorer, choice, { ...data, pool }, {}).evaluate(binary.w0);
      // Scores travel as float32.
      expectClose(
        gradient.map((slope) => (slope * data.rows) / rows.rows),
        shares[name][i],
        1e-6,
      );
    }
  });

  test('auc-margin with shared scalars, also on one class', async () => {
    const choice = { name: 'auc-margin', scope: 'pooled', prior: aucMargin.prior };
    for (const [i, data] of parties.entries()) {
      expectClose((await lossOf(scorer, choice, data).evaluate(aucMargin.params)).gradient, aucMargin.gradients[i]);
    }
  });
});

test("the dual that kl-dro's products imply gives the true derivative in the client weights", async () => {
  const { hyper, x, wStar, lambda, hypergradient } = book.bilevel;
  const group = (k: number) =>
    batchOf(
      rows,
      [...binary.group.keys()].filter((row) => binary.group[row] === k),
    );
  const choice = { name: 'kl-dro', temperature: hyper.temperature, l2: hyper.ridge / 2 };
  const residual = (await lossOf(scorer, 'cross-entropy', group(3)).evaluate(wStar)).gradient;
  expect(Math.hypot(...residual)).toBeGreaterThan(0.01);
  for (const [i, weight] of x.entries()) {
    const loss = lossOf(scorer, choice, group(i));
    const { gradient } = await loss.evaluate(wStar);
    expectClose(
      gradient.reduce((total, slope, k) => total + slope * lambda[k], 0),
      hypergradient[i],
    );
    for (const [k, entry] of (await loss.hvp(wStar, lambda)).entries()) residual[k] += weight * entry;
  }
  expectClose(residual, [0, 0, 0, 0]);
});
