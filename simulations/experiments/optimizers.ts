/** Regenerates the tables and the figure of docs/optimizers.md. Run from the project's root. */

import { parseArgs } from 'node:util';
import * as Plot from '@observablehq/plot';
import { faultyWeight } from '../../server/federation/summary.js';
import type { Choice } from '../../shared/components/registry.js';
import { markdownTable } from '../../shared/format.js';
import { optimizers } from '../../shared/optimizers/index.js';
import type { OptimizerDefinition } from '../../shared/optimizers/optimizer.js';
import { clientOnlyNeed } from '../../shared/task/optimizer-pairings.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { fashionMnist, mnist } from '../datasets.js';
import { demoTask } from '../demo/demo.js';
import { publish } from '../support/publish.js';
import { inColumns, tablesCheck } from './optimizers/tables.js';
import { type CurvePoint, type OptimizerTrial, trialRunner } from './optimizers/trials.js';
import { cachedSimulation } from './support/cache.js';
import { saveFigure } from './support/figure.js';

const PAGE = 'docs/optimizers.md';
const RATE_FACTOR = 4;
const GRADIENT_BUDGET = 5000;
/** The options that set an optimizer's step size. A table shows the last that it has. */
const RATES: readonly string[] = ['lr', 'lrMax', 'lrUpper'];
const PLOTTED: readonly string[] = ['sgd', 'nesterov', 'adam', 'sgdhess', 'storm', 'adagrad', 'adam-gala'];
const SUPERVISED_OPTIMIZERS: OptimizerDefinition[] = optimizers
  .all()
  .filter(({ needs }) => !needs?.includes('rollouts'));

function smallDemo(): TaskInput {
  return { ...demoTask(mnist()), shrink: 2, model: { name: 'mlp', hidden: [16] }, testEvery: 10, evaluateEvery: 10 };
}

/** The step sizes among an optimizer's task defaults, times `factor`. */
function rates(name: string, factor: number): [string, number][] {
  const defaults: Choice = resolveTask({ optimizer: name }).optimizer;
  return RATES.filter((key) => key in defaults).map((key) => [key, Number(defaults[key]) * factor]);
}

const percent = (point: CurvePoint | undefined): string => (point ? (100 * point.accuracy).toFixed(1) : '-');
const final = (trial: OptimizerTrial): string => (trial.diverged ? 'diverged' : percent(trial.curve.at(-1)));

/** The accuracy after this many gradients, between the two checkpoints around it. */
function afterGradients({ curve }: OptimizerTrial, gradients: number): CurvePoint | undefined {
  const next = curve.findIndex((point) => point.gradients >= gradients);
  if (next < 1) return undefined;
  const [a, b] = [curve[next - 1], curve[next]];
  const share = (gradients - a.gradients) / (b.gradients - a.gradients);
  return { ...a, accuracy: a.accuracy + share * (b.accuracy - a.accuracy) };
}

async function leaderboard(): Promise<void> {
  const trial = trialRunner(smallDemo());
  const entries = SUPERVISED_OPTIMIZERS.map(({ name }): { name: string; runs: OptimizerTrial[] } => ({
    name,
    runs: [],
  }));
  for (const factor of [1, RATE_FACTOR, 1 / RATE_FACTOR]) {
    for (const { name, runs } of entries) {
      runs.push(await trial({ optimizer: { name, ...Object.fromEntries(rates(name, factor)) } }));
    }
  }
  const score = ({ runs }: { runs: OptimizerTrial[] }): number => runs[0].curve.at(-1)?.accuracy ?? 0;
  const rows = entries
    .toSorted((a, b) => score(b) - score(a))
    .map(({ name, runs: [atDefault, high, low] }) => [
      `\`${name}\``,
      String(rates(name, 1).at(-1)?.[1]),
      percent(atDefault.curve.find(({ round }) => round === 30)),
      final(atDefault),
      percent(afterGradients(atDefault, GRADIENT_BUDGET)),
      String(atDefault.curve.at(-1)?.gradients),
      final(low),
      final(high),
      atDefault.faultyWeight.toFixed(3),
    ]);
  const header = ['Optimizer', 'Rate', 'Round 30', 'Round 100', `${GRADIENT_BUDGET} gradients`, 'Gradients in all'];
  publish(
    PAGE,
    'leaderboard',
    markdownTable([...header, `Rate / ${RATE_FACTOR}`, `Rate x ${RATE_FACTOR}`, 'On the bad'], rows),
  );

  const points = entries.flatMap(({ name, runs }) => runs[0].curve.map((point) => ({ name, ...point })));
  const drawn = points.filter(({ name }) => PLOTTED.includes(name));
  for (const [x, label] of Object.entries({ round: 'Round', gradients: 'Gradients, all clients together' })) {
    saveFigure(`docs/figures/optimizers-by-${x}.svg`, PLOTTED, {
      height: 320,
      marginTop: 4,
      marginLeft: 50,
      marginBottom: 36,
      x: { label },
      y: { label: 'Test accuracy (%)', labelAnchor: 'center', percent: true, domain: [70, 94], grid: true },
      marks: [
        Plot.line(points, { x, y: 'accuracy', z: 'name', stroke: '#ddd', strokeWidth: 1, clip: true }),
        Plot.line(drawn, { x, y: 'accuracy', stroke: 'name', clip: true }),
      ],
    });
  }
}

async function tables(): Promise<void> {
  publish(PAGE, 'tables', await tablesCheck(SUPERVISED_OPTIMIZERS.map(({ name }) => name)));
}

async function server(): Promise<void> {
  const trial = trialRunner(smallDemo());
  const rows: string[][] = [];
  for (const { name } of SUPERVISED_OPTIMIZERS.filter((entry) => clientOnlyNeed(entry) === undefined)) {
    const run = await trial({ serverOptimizer: name });
    rows.push([`\`${name}\``, final(run), run.faultyWeight.toFixed(3)]);
  }
  publish(PAGE, 'server', inColumns(['Optimizer', 'Accuracy', 'On the bad'], rows));
}

async function adam(): Promise<void> {
  const { train, test } = fashionMnist();
  const simulation = { train, partition: { name: 'dirichlet', clients: 50 }, faults: ['flipped-labels'] };
  const task = { test, optimizer: 'adam', participation: { fraction: 0.2 }, evaluateEvery: 50, simulation };
  const learned = await cachedSimulation('optimizers', 'local Adam', task, { workers: 1 });
  const best = { ...task, strategy: 'fedavg', simulation: { ...simulation, oracle: true } };
  const oracle = await cachedSimulation('optimizers', 'local Adam, oracle', best, { workers: 1 });
  const left = faultyWeight(learned);
  const accuracies = [learned, oracle].map((run) => (100 * Number(run.test?.accuracy)).toFixed(1));
  publish(PAGE, 'adam', markdownTable(['`primal-dual`', 'Oracle', 'On the bad'], [[...accuracies, left.toFixed(3)]]));
}

const { values } = parseArgs({ options: { only: { type: 'string' } } });
for (const [name, part] of Object.entries({ leaderboard, server, adam, tables })) {
  if ((values.only ?? name) === name) await part();
}
