// Writes the table in docs/many-classes.md: the CPU time of a whole local step, and of the rest of a round, by classes.
import { Trainer } from '../../client-sdk/training/trainer.js';
import { clientTaskOf } from '../../server/run/context.js';
import { createNetwork } from '../../shared/engines/select.js';
import { Random } from '../../shared/math/random.js';
import { median } from '../../shared/math/statistics.js';
import { flatWeights } from '../../shared/model/definition.js';
import { type ModelShape, presetModel } from '../../shared/model/presets.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { digits, publishRows, ratioText } from '../support/publish.js';

const CLASSES = [1000, 10_000, 100_000];
const [INPUTS, ROWS, REPEATS] = [64, 20_000, 5];
const METHODS: readonly (TaskInput & { title: string })[] = [
  { title: '`extreme-multiclass`, `sgd`', objective: 'extreme-multiclass', localSteps: 200 },
  { title: '`extreme-multiclass`, `adam`', objective: 'extreme-multiclass', optimizer: 'adam', localSteps: 200 },
  { title: '`cross-entropy`, `sgd`', localSteps: 2 },
];

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** A function that does one round. A step's time runs from the end of one to the end of the next. */
async function roundTimer(classes: number, input: TaskInput): Promise<() => Promise<{ step: number; rest: number }>> {
  const random = new Random(classes);
  const inputs = Float32Array.from({ length: ROWS * INPUTS }, () => random.normal());
  const data = { rows: ROWS, inputs, labels: Float32Array.from({ length: ROWS }, () => random.below(classes)) };
  const shape: ModelShape = { inputShape: [INPUTS], outputSize: classes, finalActivation: 'softmax' };
  const model = presetModel({ name: 'linear' }, shape, 0);
  const task = clientTaskOf(resolveTask(input));
  const trainer = new Trainer(await createNetwork(model, { engine: 'wasm', threads: 1 }), task);
  const weights = flatWeights(model);
  const work = { round: 1, parts: ['gradient', 'product', 'move'], weights, dual: weights };
  return async () => {
    const times = [cpuMs()];
    await trainer.train({ id: 'a', data }, work, { onStep: () => void times.push(cpuMs()) });
    const step = (times[task.localSteps] - times[1]) / (task.localSteps - 1);
    return { step, rest: cpuMs() - times[0] - task.localSteps * step };
  };
}

const rows = [];
for (const { title, ...input } of METHODS) {
  const timers = [];
  for (const classes of CLASSES) timers.push(await roundTimer(classes, input));
  const repeats: { step: number; rest: number }[][] = [];
  for (let repeat = 0; repeat <= REPEATS; repeat++) {
    const times = [];
    for (const timer of timers) times.push(await timer());
    // The first compiles the code.
    if (repeat > 0) repeats.push(times);
  }
  const medians = (key: 'step' | 'rest'): string =>
    CLASSES.map((_, k) => digits(median(repeats.map((times) => times[k][key])))).join(' / ');
  rows.push({
    Method: title,
    'A step, ms': medians('step'),
    'At 100,000 over 1,000': ratioText(repeats.map((times) => times[CLASSES.length - 1].step / times[0].step)),
    'The rest of its round, ms': medians('rest'),
  });
}
publishRows('docs/many-classes.md', 'steps', rows);
