/** The objectives that rank a rare class, at their defaults, beside cross-entropy and LibAUC on public tables. */

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { markdownTable } from '../../../shared/format.js';
import { mean, sum } from '../../../shared/math/vectors.js';
import { llpaucNormalized, paucOneWay, paucTwoWay } from '../../../shared/metrics/partial.js';
import { auc, averagePrecision } from '../../../shared/metrics/ranking.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { buildScenario } from '../../scenario/scenario.js';
import { cached } from '../support/cache.js';
import { RARE_HELD_APART_TABLES, RARE_TUNING_TABLES, rareTableTask } from '../support/rare-tables.js';
import { type TrainedRun, train, withModel } from './trained.js';

type Numbers = ArrayLike<number>;

/** Each with the bounds that its objectives have in a task, and LibAUC's method for it. */
const METRICS = {
  AUC: { libauc: 'AUCM', of: auc },
  AP: { libauc: 'SOAP', of: averagePrecision },
  'One-way': { libauc: 'SOPAs', of: (s: Numbers, y: Numbers) => paucOneWay(s, y, { maxFpr: 0.2 }) },
  'Two-way': { libauc: 'SOTAs', of: (s: Numbers, y: Numbers) => paucTwoWay(s, y, { maxFpr: 0.5, minTpr: 0.5 }) },
  'Lower-left': {
    libauc: 'SOPAs',
    of: (s: Numbers, y: Numbers) => llpaucNormalized(s, y, { maxFpr: 0.2, maxTpr: 0.9 }),
  },
};
type Metric = keyof typeof METRICS;
type Points = Record<Metric, number>;
type Entry = readonly [objective: string, metric: Metric];

interface Result {
  /** One for each entry. */
  readonly own: readonly (Points & TrainedRun)[];
  readonly plain: Points;
  readonly weighted: Points;
  readonly libauc: Readonly<Record<string, Points>>;
}

const MAIN: readonly Entry[] = [
  ['auc', 'AUC'],
  ['ap', 'AP'],
  ['pauc-one-way', 'One-way'],
];
const ALL: readonly Entry[] = [
  ...MAIN,
  ['auc-margin', 'AUC'],
  ['roap', 'AP'],
  ['scent', 'One-way'],
  ['pauc-one-way-cvar', 'One-way'],
  ['pauc-two-way', 'Two-way'],
  ['pauc-two-way-cvar', 'Two-way'],
  ['llpauc', 'Lower-left'],
];

/** The best of the step sizes and weight decays that were tried on the tuning tables, run until it no longer improves. */
const WEIGHTED_CROSS_ENTROPY: TaskInput = {
  objective: { name: 'cross-entropy', classWeights: 'balanced' },
  optimizer: { name: 'sgd', lr: 0.15, weightDecay: 0.004 },
  rounds: 1000,
  earlyStopping: { by: 'auc', patience: 100 },
};

function pointsOf(scores: Numbers, labels: Numbers): Points {
  const entries = Object.entries(METRICS).map(([name, { of }]) => [name, 100 * Number(of(scores, labels))]);
  return Object.fromEntries(entries);
}

async function federated(task: TaskInput): Promise<Points & TrainedRun> {
  const run = await train(task);
  return withModel(run.path, async ({ network, weights, read }) => {
    const { inputs, labels } = await read(task.test);
    return { ...run, ...pointsOf(await network.outputs(weights, { inputs }), labels) };
  });
}

/** Those with kinks are refused by the default strategy. */
function atDefaults(task: TaskInput, objective: string): Promise<Points & TrainedRun> {
  return federated({ ...task, objective, strategy: objective.endsWith('-cvar') ? 'fedavg' : undefined });
}

/** The test metrics of each of LibAUC's methods, trained on all sites' rows as we encode them. */
function pooled(task: TaskInput): Promise<Record<string, Points>> {
  return cached('objectives', { libauc: task }, async () => {
    const { context, clients } = await buildScenario(resolveTask(task), {});
    context.network.dispose();
    const { validation, test = validation } = context;
    const folder = mkdtempSync(join(tmpdir(), 'libauc-'));
    try {
      const parts = { train: clients.map(({ data }) => data), validation: [validation], test: [test] };
      for (const [name, sets] of Object.entries(parts)) {
        for (const key of ['inputs', 'labels'] as const)
          writeFileSync(join(folder, `${name}.${key}`), Float32Array.from(sets.flatMap((data) => [...data[key]])));
      }
      const command = ['simulations/experiments/objectives/in_libauc.py', folder];
      const printed = execFileSync(process.env.PYTHON ?? 'python3', command, { encoding: 'utf8' });
      const scores: Record<string, number[]> = JSON.parse(printed.trim().split('\n').at(-1) ?? '');
      return Object.fromEntries(Object.entries(scores).map(([name, own]) => [name, pointsOf(own, test.labels)]));
    } finally {
      rmSync(folder, { recursive: true });
    }
  });
}

function signed(value: number): string {
  return `${value < 0 ? '' : '+'}${value.toFixed(1)}`;
}

function meanAndWorst(gains: readonly number[]): string {
  return `${signed(mean(gains))} (${signed(Math.min(...gains))})`;
}

async function comparison(tasks: readonly TaskInput[], entries: readonly Entry[]): Promise<string> {
  const results: Result[] = [];
  for (const task of tasks) {
    const own: (Points & TrainedRun)[] = [];
    for (const [objective] of entries) own.push(await atDefaults(task, objective));
    const weighted = await federated({ ...task, ...WEIGHTED_CROSS_ENTROPY });
    results.push({ own, weighted, plain: await federated(task), libauc: await pooled(task) });
  }
  const rows = entries.map(([objective, metric], k) => {
    const over = (baseline: (result: Result) => Points): string =>
      meanAndWorst(results.map((result) => result.own[k][metric] - baseline(result)[metric]));
    const warmUpRounds = Number(resolveTask({ objective, strategy: 'fedavg' }).warmUpRounds);
    return [
      `\`${objective}\``,
      metric,
      mean(results.map(({ own }) => own[k][metric])).toFixed(1),
      over(({ plain }) => plain),
      over(({ weighted }) => weighted),
      over(({ libauc }) => libauc[METRICS[metric].libauc]),
      `${results.filter(({ own }) => own[k].exportedRound <= warmUpRounds).length} of ${results.length}`,
      String(sum(results.map(({ own }) => own[k].flagged))),
    ];
  });
  for (const [i, { own, ...baselines }] of results.entries())
    console.error(JSON.stringify({ on: tasks[i].test, own, ...baselines }));
  const header = [
    'Objective',
    'Metric',
    'Mean',
    'Over default',
    'Over tuned',
    'Over LibAUC',
    'From warm-up',
    'Flagged',
  ];
  return markdownTable(header, rows);
}

export async function heldApartTable(): Promise<string> {
  return comparison(await Promise.all(RARE_HELD_APART_TABLES.map((table) => rareTableTask(table, 'dirichlet'))), ALL);
}

/** The two smallest, which are the quickest. */
export async function tuningTable(): Promise<string> {
  return comparison(
    await Promise.all(RARE_TUNING_TABLES.slice(0, 2).map((table) => rareTableTask(table, 'dirichlet'))),
    MAIN,
  );
}
