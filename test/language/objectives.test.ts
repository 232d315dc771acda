import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { createRunContext, readValidation } from '../../server/run/context.js';
import { selectRows } from '../../shared/data/dataset.js';
import { packRows, unpackRows } from '../../shared/data/language/rows.js';
import { complete } from '../../shared/data/language/sampling.js';
import { Random } from '../../shared/math/random.js';
import { dot, mean } from '../../shared/math/vectors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { createObjective } from '../../shared/objectives/index.js';
import { resolveTask } from '../../shared/task/task.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';
import { TINY_CASES, tinySteps } from '../../simulations/support/language-steps.js';
import { relativeError } from '../support/close.js';
import { scratchFolder } from '../support/scratch.js';
import { briefTask } from './support.js';

const vectors = JSON.parse(readFileSync(new URL('../vectors/language.json', import.meta.url), 'utf8'));

async function contextOf(objective: string) {
  const task = resolveTask(briefTask(objective));
  const context = await createRunContext(task, await readValidation(task));
  onTestFinished(() => context.network.dispose());
  return { ...context, w: flatWeights(context.briefing.model) };
}

test.each([...TINY_CASES.map((choice) => [choice, undefined]), [TINY_CASES[0], 'tfjs']])(
  "%j gives PyTorch's values, gradients and products over two steps (%s)",
  async (choice, engine) => {
    const { results } = await tinySteps(scratchFolder(), choice, engine);
    const expected = vectors[TINY_CASES.indexOf(choice)];
    expect(expected).toHaveLength(results.length);
    for (const [step, result] of results.entries()) {
      for (const key of ['next', 'value', 'gradient', 'product'])
        expect(relativeError([result[key]].flat(), [expected[step][key]].flat()), `${key} ${step}`).toBeLessThan(1e-4);
    }
  },
);

test('a row comes back as it was packed', () => {
  const tokens = fc.array(fc.nat(2 ** 24), { maxLength: 4 });
  const row = fc.record({ prompt: tokens, answer: tokens, answerTokens: fc.nat(4), endToken: fc.nat(2 ** 24) });
  fc.assert(
    fc.property(fc.array(row), (rows) => void expect(unpackRows(packRows(rows, 12), 12)).toEqual(rows)),
    { seed: 1 },
  );
});

test('whole answers are drawn as often as the model gives them, and greedy decoding finds the likeliest', async () => {
  const { network, validation, w } = await contextOf('disco');
  const [row] = unpackRows(validation.inputs, network.inputSize);
  const requests = Array.from({ length: 4000 }, (_, i) => ({ ...row, random: new Random(i) }));
  const drawn = await complete(network, w, requests);
  const counts = new Map<string, number>();
  for (const { answer } of drawn) counts.set(answer.join(), (counts.get(answer.join()) ?? 0) + 1);
  const commonest = [...counts].sort(([, a], [, b]) => b - a).slice(0, 4);
  for (const [answer, count] of commonest) {
    const inputs = packRows([{ ...row, answer: answer.split(',').map(Number) }], network.inputSize);
    const [a, b, c] = await network.outputs(w, { inputs });
    expect(Math.abs(count / drawn.length - Math.exp(a + b + c))).toBeLessThan(0.025);
  }
  expect((await complete(network, w, [row]))[0].answer.join()).toBe(commonest[0][0]);
});

test.each([
  ['exact', [true, false, false]],
  ['start', [true, true, false]],
  ['end', [true, false, true]],
])('a sample is right by the match "%s"', async (match, expected) => {
  const { network, validation, w } = await contextOf('disco');
  const [row] = unpackRows(validation.inputs, network.inputSize);
  const [action, thing, end] = (await complete(network, w, [row]))[0].answer;
  const rows = [[action, thing], [action], [thing]].map((words) => ({ ...row, answer: [...words, end] }));
  const objective = createObjective({ name: 'disco', answerTokens: 3, match });
  const { samples } = (await objective.pass(network, { inputs: packRows(rows, network.inputSize), roundWeights: w }))
    .batch;
  const greedy = samples.map((own) => own.find(({ answer }) => answer.join() === [action, thing, end].join()));
  expect(greedy.map(({ isRight }) => isRight)).toEqual(expected);
});

test('disco learns nothing where no sample is right, and reports the worst loss there', async () => {
  const { network, validation, task, w } = await contextOf('disco');
  const rows = unpackRows(validation.inputs, network.inputSize).map((row) => ({ ...row, answer: [1, 1, 1] }));
  const batch = { ...validation, inputs: packRows(rows, network.inputSize), roundWeights: w };
  const { value, gradient } = await new BatchLoss(network, createObjective(task.objective), batch).evaluate(w);
  expect([value, dot(gradient, gradient)]).toEqual([1, 0]);
});

test.each(['dft', 'disco'])("under %s a prompt's score covers all its answers", async (name) => {
  const { network, validation, task, w } = await contextOf(name);
  const lossOn = (rows: number[]) =>
    new BatchLoss(network, createObjective(task.objective), {
      ...selectRows(validation, rows),
      reference: w,
      roundWeights: w,
    });
  const v = w.map((_, i) => Math.sin(i));
  const whole = lossOn([0, 1, 2, 3]);
  await whole.hvp(w, v);
  const alone = await Promise.all([0, 1, 2, 3].map(async (row) => dot(v, (await lossOn([row]).evaluate(w)).gradient)));
  expect(mean(alone)).not.toBe(0);
  expect(relativeError(whole.rowScores(), alone)).toBeLessThan(1e-4);
});

test.each([
  ['dft', 4],
  ['disco', undefined],
])('a round of %s that is done again, or by a restarted client, gives the same reply and state', async (name, step) => {
  const { network, validation: data, briefing, w } = await contextOf(name);
  const newTrainer = () => new Trainer(network, briefing.task, briefing.model);
  const trainer = newTrainer();
  const { state, outcome } = await trainer.train({ id: 'a', data }, { round: 1, parts: ['move'], weights: w });
  const work = { round: 2, parts: ['move'], weights: w.map((weight, i) => weight - outcome.reply.move[i]) };
  const second = await trainer.train({ id: 'a', data, state }, work);
  expect(await trainer.train({ id: 'a', data, state }, work)).toEqual(second);
  expect(await newTrainer().train({ id: 'a', data, state }, work)).toEqual(second);
  expect(second.state.objective.step).toBe(step);
});
