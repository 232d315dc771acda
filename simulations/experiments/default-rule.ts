/** Regenerates the tables of docs/method.md. Run from the project's root. */

import { parseArgs } from 'node:util';
import { faultyWeight, type Summary } from '../../server/federation/summary.js';
import { markdownTable, meanAndDeviation } from '../../shared/format.js';
import { mean } from '../../shared/math/vectors.js';
import type { TaskInput } from '../../shared/task/task.js';
import { fashionMnist } from '../datasets.js';
import { publish } from '../support/publish.js';
import { cachedSimulation } from './support/cache.js';
import { TABLES, tableTask } from './support/sklearn-tables.js';

const PAGE = 'docs/method.md';

interface ScenarioSpec {
  readonly title: string;
  readonly seeds: number;
  task(seed: number): TaskInput;
}

const { values } = parseArgs({
  options: { only: { type: 'string' }, seeds: { type: 'string' }, workers: { type: 'string' } },
});
const workers: number | undefined = values.workers === undefined ? undefined : Number(values.workers);

function withFault(task: TaskInput, share: number, name = 'flipped-labels'): TaskInput {
  return { ...task, simulation: { ...task.simulation, faults: share > 0 ? [{ name, share }] : [] } };
}

function fashion(clients: number, fraction: number, settings: TaskInput = {}): TaskInput {
  const { train, test } = fashionMnist();
  const simulation = { train, partition: { name: 'dirichlet', clients } };
  return { test, participation: { fraction }, evaluateEvery: 50, simulation, ...settings };
}

function imageScenarios(): ScenarioSpec[] {
  const few = fashion(50, 0.2);
  const many = fashion(500, 0.04, { localSteps: 5 });
  const lenet = fashion(20, 0.25, { model: 'lenet5', rounds: 200 });
  return [
    { title: '50 clients, none bad', seeds: 3, task: () => withFault(few, 0) },
    { title: '50 clients, 40% flipped', seeds: 3, task: () => withFault(few, 0.4) },
    { title: '500 clients, 40% flipped', seeds: 1, task: () => withFault(many, 0.4) },
    { title: '500 clients, 70% flipped', seeds: 1, task: () => withFault(many, 0.7) },
    { title: '50 clients, 40% random labels', seeds: 1, task: () => withFault(few, 0.4, 'random-labels') },
    { title: 'LeNet-5, 20 clients, 40% flipped', seeds: 1, task: () => withFault(lenet, 0.4) },
  ];
}

function tableScenarios(): ScenarioSpec[] {
  return Object.keys(TABLES).map((title) => ({
    title,
    seeds: 3,
    task: (seed) => withFault({ ...tableTask(title, seed), evaluateEvery: 50 }, 0.4),
  }));
}

async function measure({ title, seeds: planned, task }: ScenarioSpec): Promise<string[]> {
  const seeds = Math.min(planned, Number(values.seeds ?? planned));
  const learned: Summary[] = [];
  const oracle: Summary[] = [];
  for (let seed = 0; seed < seeds; seed++) {
    const rule = { ...task(seed), seed };
    const oracleTask = { ...rule, strategy: 'fedavg', simulation: { ...rule.simulation, oracle: true } };
    learned.push(await cachedSimulation('default-rule', `${title}, seed ${seed}`, rule, { workers }));
    oracle.push(await cachedSimulation('default-rule', `${title}, seed ${seed}, oracle`, oracleTask, { workers }));
  }
  const accuracy = (runs: Summary[]): string =>
    meanAndDeviation(
      runs.map(({ test }) => 100 * Number(test?.accuracy)),
      1,
    );
  const effective = (runs: Summary[]): string => mean(runs.map((run) => run.effectiveClients)).toFixed(1);
  const faultyWeights = learned.map(faultyWeight);
  return [
    title,
    String(seeds),
    accuracy(learned),
    accuracy(oracle),
    Math.max(...faultyWeights).toFixed(3),
    `${effective(learned)} (${effective(oracle)})`,
  ];
}

for (const [name, scenarios] of Object.entries({ tables: tableScenarios, images: imageScenarios })) {
  if (values.only !== undefined && values.only !== name) continue;
  const rows: string[][] = [];
  const header = [
    'Scenario',
    'Seeds',
    '`primal-dual`',
    'Oracle',
    'Weight on the bad, most',
    'Effective clients (oracle)',
  ];
  for (const scenario of scenarios()) {
    rows.push(await measure(scenario));
    publish(PAGE, name, markdownTable(header, rows));
  }
}
