// Writes test/vectors/language.json and the tables in docs/language-models.md: `vectors`, `tiny`, `distilgpt2` or all.
// PYTHON names an interpreter with torch, transformers, onnx and onnxscript.
import { execFileSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Evaluator } from '../../server/federation/evaluator.js';
import { createRunContext, readValidation } from '../../server/run/context.js';
import { mean } from '../../shared/math/vectors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import { simulate } from '../simulate.js';
import { languageSteps, type StepResult, TINY_CASES, ticketTask, tinySteps } from '../support/language-steps.js';
import { publishRows } from '../support/publish.js';
import { cached, cachedSimulation } from './support/cache.js';

const PAGE = 'docs/language-models.md';
const FOLDER = join('runs', 'experiments', 'language');
const HUB_ID = 'distilbert/distilgpt2';
const SEEDS = [1, 2, 3];
const ONE_CORE = { workers: 1, threads: 1 };

function python(script: string, args: string[], input?: object): string {
  const options = { input: JSON.stringify(input), maxBuffer: 2 ** 28, encoding: 'utf8' } as const;
  return execFileSync(process.env.PYTHON ?? 'python3', ['-B', script, ...args], options);
}

const inPyTorch = (model: string, request: object): StepResult[] =>
  JSON.parse(python('simulations/experiments/language/reference.py', [model], request));
const percent = (share: unknown): string => (100 * Number(share)).toFixed(0);

async function startingMetrics(input: TaskInput): Promise<Metrics> {
  const task = resolveTask(input);
  const context = await createRunContext(task, await readValidation(task), ONE_CORE);
  const metrics = new Evaluator(context).metrics(
    flatWeights(context.briefing.model),
    context.test ?? context.validation,
  );
  return metrics.finally(() => context.network.dispose());
}

async function vectors(): Promise<void> {
  const cases = [];
  for (const choice of TINY_CASES) cases.push(inPyTorch('tiny', (await tinySteps(join(FOLDER, '0'), choice)).request));
  writeFileSync('test/vectors/language.json', `${JSON.stringify(cases)}\n`);
}

async function tiny(): Promise<void> {
  const methods: [string, string, object, object?][] = [
    ['`dft`', 'dft', {}],
    ['`dft`, `fedavg`', 'dft', {}, { strategy: 'fedavg' }],
    ['`dft`, `samples: 0`', 'dft', { samples: 0 }],
    ['`disco`', 'disco', {}],
    ['`disco`, `fedavg`', 'disco', {}, { strategy: 'fedavg' }],
    ['`disco`, `penalty: 0`', 'disco', { penalty: 0 }],
  ];
  const rowOf = (title: string, metrics: (Metrics | undefined)[], weights?: number[]): Record<string, string> => {
    const meanOf = (name: string, show: (value: number) => string): string =>
      metrics[0]?.[name] === undefined ? '' : show(mean(metrics.map((own) => Number(own?.[name]))));
    return {
      Model: title,
      'Accuracy by seed, %': metrics.map((own) => percent(own?.accuracy)).join(', '),
      '`answerLoss`': meanOf('answerLoss', (value) => value.toFixed(2)),
      '`sampledAccuracy`, %': meanOf('sampledAccuracy', percent),
      "Wrong site's weight": weights?.map((weight) => weight.toFixed(2)).join(', ') ?? '',
    };
  };
  const starts = [];
  for (const seed of SEEDS) {
    const at = async (name: string): Promise<Metrics> =>
      startingMetrics(await ticketTask(join(FOLDER, `${seed}`), name, seed));
    starts.push(await cached('language', seed, async () => ({ ...(await at('dft')), ...(await at('disco')) })));
  }
  const rows = [rowOf('At the start', starts)];
  for (const [title, name, options, settings] of methods) {
    const runs = [];
    for (const seed of SEEDS) {
      const task = await ticketTask(join(FOLDER, `${seed}`), name, seed);
      const changed = { ...task, ...settings, objective: { ...task.objective, ...options }, evaluateEvery: 100 };
      runs.push(await cachedSimulation('language', title, changed, ONE_CORE));
    }
    const weights = runs.map(({ clients }) => Number(clients.find(({ id }) => id === 'wrong')?.weight));
    rows.push(
      rowOf(
        title,
        runs.map(({ test }) => test),
        weights,
      ),
    );
  }
  publishRows(PAGE, 'tiny', rows);
}

/** Relative to the largest expected number. */
function largestError(actual: readonly number[], expected: readonly number[]): string {
  const largest = (values: readonly number[]): number => values.reduce((most, x) => Math.max(most, Math.abs(x)), 0);
  return (largest(actual.map((x, i) => x - expected[i])) / largest(expected)).toExponential(0);
}

/** `disco` goes on from the model of `dft`, since distilgpt2 itself gives no right answer to learn from. */
async function distilgpt2(): Promise<void> {
  let path = join(FOLDER, 'distilgpt2', 'model.onnx');
  if (!existsSync(path)) python('examples/language/export_model.py', [HUB_ID, join(FOLDER, 'distilgpt2'), '12']);
  const rows = [];
  for (const [name, options, lr] of [
    ['dft', { pool: 2 }, 0.003],
    ['disco', { samples: 4 }, 0.001],
  ] as const) {
    const out = join(FOLDER, name);
    const tickets = await ticketTask(join(FOLDER, 'few'), name, 1, { site: 24, validation: 8, test: 32 });
    for (const site of ['west', 'wrong']) rmSync(join(FOLDER, 'few', 'sites', `${site}.csv`));
    const task = {
      ...tickets,
      ...{ rounds: 4, localSteps: 6, batchSize: 4, optimizer: { name: 'adam', lr } },
      model: { name: 'file', path, lora: { rank: 4 } },
      objective: { ...tickets.objective, ...options },
    };
    const before = await cached('language', [task, 'start'], () => startingMetrics(task));
    const { test: after, seconds } = await cached('language', [task, 'run'], async () => {
      rmSync(out, { recursive: true, force: true });
      const start = process.cpuUsage();
      return { ...(await simulate(task, { ...ONE_CORE, out })), seconds: process.cpuUsage(start).user / 1e6 };
    });
    const errors = await cached('language', [task, 'errors'], async () => {
      // disco has a gradient only from prompts with both outcomes.
      const [ids, spread] = name === 'dft' ? [[0, 1, 2], 0.01] : [[0, 1, 2, 3, 4, 5, 6, 7], 0.002];
      const { request, results } = await languageSteps({ ...task, test: undefined }, [ids], spread);
      const [expected] = inPyTorch(HUB_ID, request);
      return (['next', 'gradient', 'product'] as const).map((key) => largestError(results[0][key], expected[key]));
    });
    const change = (key: string, show: (value: unknown) => string): string =>
      `${show(before[key])} to ${show(after?.[key])}`;
    rows.push({
      Objective: `\`${name}\``,
      'Error in log-probabilities, gradient, HVP': errors.join(', '),
      'Accuracy, %': change('accuracy', percent),
      'Own metric':
        name === 'dft'
          ? `\`answerLoss\` ${change('answerLoss', (value) => Number(value).toFixed(1))}`
          : `\`sampledAccuracy\` ${change('sampledAccuracy', percent)}%`,
      'CPU seconds': seconds.toFixed(0),
    });
    console.error(rows.at(-1));
    path = join(out, 'model', 'model.onnx');
  }
  publishRows(PAGE, 'distilgpt2', rows);
}

for (const part of [vectors, tiny, distilgpt2]) if ((process.argv[2] ?? part.name) === part.name) await part();
