import * as Plot from '@observablehq/plot';
import type { Summary } from '../../../server/federation/summary.js';
import { loadTask } from '../../../server/run/task-file.js';
import type { Choice } from '../../../shared/components/registry.js';
import { markdownTable, meanAndDeviation } from '../../../shared/format.js';
import { mean, sum } from '../../../shared/math/vectors.js';
import type { Task, TaskInput } from '../../../shared/task/task.js';
import { simulate } from '../../simulate.js';
import { publish } from '../../support/publish.js';
import { cached } from '../support/cache.js';
import { saveFigure } from '../support/figure.js';

const CLEAN_CLIENTS = 3;
const SEEDS: readonly number[] = [0, 1, 2];
const TRACE_EVERY = 20;

interface Row {
  readonly fraction: number;
  /** In place of the task's. */
  readonly rates?: { readonly primalLr: number; readonly coefficientLr: number };
  /** The "Ours" column of the paper's Table 1. */
  readonly published: readonly [accuracy: string, x: string];
}

const TABLE_1: readonly Row[] = [
  { fraction: 1, published: ['98.43', '0.455, 0.334, 0.212'] },
  { fraction: 0.9, published: ['98.43', '0.449, 0.333, 0.217'] },
  { fraction: 0.5, rates: { primalLr: 0.05, coefficientLr: 0.01 }, published: ['98.24', '0.468, 0.372, 0.160'] },
  { fraction: 0.5, rates: { primalLr: 0.07, coefficientLr: 0.005 }, published: ['', ''] },
  { fraction: 0.5, published: ['', ''] },
];

/** Each takes one SGD step a round at the rule's own rate. */
const BASELINES: Readonly<Record<string, TaskInput['strategy']>> = {
  avg: { name: 'fedavg', weighting: 'equal' },
  opt: { name: 'fedavg', weighting: { 'client-01': 0.5, 'client-02': 0.3, 'client-03': 0.2 } },
  val: { name: 'validation-only', lr: 0.1 },
};

interface TracedRun {
  readonly summary: Summary;
  /** Every client's weight, each TRACE_EVERY rounds. */
  readonly trace: readonly (readonly number[])[];
}

export function paperRun(title: string, task: TaskInput, workers: number | undefined): Promise<TracedRun> {
  return cached('paper-vision', task, async () => {
    const trace: number[][] = [];
    const summary = await simulate(task, {
      workers,
      onRound({ round, clients }) {
        if (round % TRACE_EVERY === 1) trace.push(clients.map(({ weight }) => weight));
      },
    });
    console.error(`${title}: ${summary.test?.accuracy}, last iterate ${summary.lastIterateTest?.accuracy}`);
    return { summary, trace };
  });
}

function cells(runs: readonly TracedRun[]): string[] {
  const summaries = runs.map(({ summary }) => summary);
  const accuracy = (key: 'test' | 'lastIterateTest'): string =>
    meanAndDeviation(
      summaries.map((summary) => 100 * Number(summary[key]?.accuracy)),
      2,
    );
  const clean = Array.from({ length: CLEAN_CLIENTS }, (_, i) =>
    mean(summaries.map(({ clients }) => clients[i].weight)),
  );
  const noisy = summaries.map(({ clients }) => sum(clients.slice(CLEAN_CLIENTS).map(({ weight }) => weight)));
  return [
    accuracy('test'),
    accuracy('lastIterateTest'),
    clean.map((x) => x.toFixed(3)).join(', '),
    mean(noisy).toFixed(4) + (noisy.length > 1 ? ` (most ${Math.max(...noisy).toFixed(4)})` : ''),
  ];
}

function plotWeights({ trace }: TracedRun): void {
  const series = ['digits 0 to 4', 'digits 5 to 7', 'digits 8 and 9', 'random labels (7 clients)'];
  const points = trace.flatMap((weights, i) =>
    weights.map((weight, client) => ({
      round: i * TRACE_EVERY + 1,
      weight,
      client,
      kind: series[Math.min(client, CLEAN_CLIENTS)],
    })),
  );
  saveFigure('docs/figures/paper-weights.svg', series, {
    height: 320,
    y: { grid: true },
    marks: [Plot.line(points, { x: 'round', y: 'weight', z: 'client', stroke: 'kind' })],
  });
}

const COLUMNS: readonly string[] = [
  'Accuracy, averaged',
  'Accuracy, last iterate',
  'x of the clean clients',
  'x of the noisy together',
];

async function withBaselines(name: string, task: Task, workers: number | undefined): Promise<string[][]> {
  const rows = [[name, 'the rule', ...cells([await paperRun(`${name}, the rule`, task, workers)])]];
  for (const [baseline, strategy] of Object.entries(BASELINES)) {
    const result = await paperRun(
      `${name}, ${baseline}`,
      { ...task, strategy, optimizer: { name: 'sgd', lr: 0.1 } },
      workers,
    );
    rows.push([
      name,
      `\`${baseline}\``,
      ...cells([result]).map((cell, i) => (baseline === 'val' && i > 1 ? '' : cell)),
    ]);
  }
  return rows;
}

export async function visionExperiment(page: string, workers: number | undefined): Promise<void> {
  const mnist = await loadTask('simulations/tasks/paper-mnist.json');
  const rows: string[][] = [];
  for (const { fraction, rates, published } of TABLE_1) {
    const strategy: Choice = { ...mnist.strategy, ...rates };
    const runs: TracedRun[] = [];
    for (const seed of SEEDS) {
      const task = {
        ...mnist,
        seed,
        strategy,
        participation: { ...mnist.participation, fraction },
      };
      runs.push(await paperRun(`MNIST, participation ${fraction}, seed ${seed}`, task, workers));
    }
    if (fraction === 1) plotWeights(runs[0]);
    rows.push([String(fraction), `${strategy.primalLr}, ${strategy.coefficientLr}`, ...cells(runs), ...published]);
  }
  publish(
    page,
    'table-1',
    markdownTable(['Participation', 'Rates of w and x', ...COLUMNS, "Paper's accuracy", "Paper's x"], rows),
  );

  const fashion = await loadTask('simulations/tasks/paper-fashion-mnist.json');
  const fashionRow = ['Fashion-MNIST', 'the rule', ...cells([await paperRun('Fashion-MNIST', fashion, workers)])];
  const compared = [...(await withBaselines('MNIST', mnist, workers)), fashionRow];
  publish(page, 'baselines', markdownTable(['Data', 'Method', ...COLUMNS], compared));
}
