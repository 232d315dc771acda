// Four help desks fine-tune a language model over real sockets, and one of them has wrong answers.
// node federation.js dft|disco [STRATEGY] [ROUNDS] [MODEL.onnx]
import { mkdtempSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { loadPredictor } from 'steelyard/predict';
import { serve } from 'steelyard/server';
import { ticketTask } from './tickets.js';

const [objective = 'dft', strategy = 'primal-dual', rounds = 30, path] = process.argv.slice(2);
const folder = mkdtempSync(joinPath(tmpdir(), 'tickets-'));
const { simulation, model, ...task } = ticketTask(folder, objective);
const out = joinPath(folder, 'run');
const percent = (share) => `${(100 * share).toFixed(0)}%`;

const coordinator = await serve(
  { ...task, strategy, rounds: Number(rounds), model: { ...model, path: path ?? model.path } },
  {
    out,
    port: 0,
    minClients: 4,
    onRound: ({ round, validation }) =>
      validation && console.log(`Round ${round}: ${percent(validation.accuracy)} right`),
  },
);
const { url, token } = coordinator;
const sites = readdirSync(simulation.clients).map(async (file) => {
  const data = { path: joinPath(simulation.clients, file) };
  await (await join({ url, token, id: file.replace('.csv', ''), data, state: false, worker: false })).finished;
});
const [{ clients, test }] = await Promise.all([coordinator.finished, ...sites]);
for (const { id, weight } of clients) console.log(`${id}: weight ${weight.toFixed(3)}`);

const predictor = await loadPredictor(out);
const prompts = ['my printer is frozen today ?', 'our camera is dusty again ?'];
for (const [i, { prediction }] of (await predictor.predict(prompts)).entries()) console.log(prompts[i], prediction);
predictor.dispose();
console.log(`${percent(test.accuracy)} of the test answers are right. The model is in ${joinPath(out, 'model')}`);
