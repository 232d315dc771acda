// Made-up help-desk tickets: "my printer is frozen today ?" is answered by "restart printer".
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const { openings, things, symptoms, times } = JSON.parse(
  readFileSync(new URL('tickets.json', import.meta.url), 'utf8'),
);
const actions = Object.keys(symptoms);
const tickets = actions.flatMap((action, index) =>
  symptoms[action].flatMap((symptom) =>
    things.flatMap((thing) =>
      openings.flatMap((opening) =>
        times.map((time) => ({ prompt: `${opening} ${thing} is ${symptom} ${time} ?`, action: index, thing })),
      ),
    ),
  ),
);

/** Writes the files, which share no prompt, and returns a task on them. The site "wrong" always names the next action. */
export function ticketTask(folder, objective, seed = 0, rows = { site: 100, validation: 64, test: 200 }) {
  let state = seed + 1;
  const uniform = () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
  const left = [...tickets];
  const write = (name, length, shift = 0) => {
    const drawn = Array.from({ length }, () => left.splice(Math.floor(uniform() * left.length), 1)[0]);
    const lines = drawn.map(
      ({ prompt, action, thing }) => `${prompt},${actions[(action + shift) % actions.length]} ${thing}`,
    );
    writeFileSync(join(folder, name), `prompt,answer\n${lines.join('\n')}\n`);
    return join(folder, name);
  };
  mkdirSync(join(folder, 'sites'), { recursive: true });
  for (const site of ['north', 'south', 'west']) write(`sites/${site}.csv`, rows.site);
  write('sites/wrong.csv', rows.site, 1);
  return {
    validation: write('validation.csv', rows.validation),
    test: write('test.csv', rows.test),
    text: 'prompt',
    label: 'answer',
    model: { name: 'file', path: fileURLToPath(new URL('tiny/model.onnx', import.meta.url)), lora: { rank: 4 } },
    objective: { name: objective, answerTokens: 3 },
    optimizer: { name: 'adam', lr: 0.02 },
    rounds: 30,
    localSteps: 4,
    batchSize: 16,
    evaluateEvery: 5,
    seed,
    simulation: { clients: join(folder, 'sites') },
  };
}
