/** Regenerates the tables of docs/asynchronous.md. Run from the project's root. */

import { DivergedError } from '../../server/federation/divergence.js';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { lagsOf } from '../../server/federation/staleness.js';
import { meanAndDeviation } from '../../shared/format.js';
import { sum } from '../../shared/math/vectors.js';
import { resolveTask, type Task, type TaskInput } from '../../shared/task/task.js';
import { openPool } from '../pool/open-pool.js';
import { Availability } from '../scenario/availability.js';
import { buildScenario } from '../scenario/scenario.js';
import { publishRows } from '../support/publish.js';
import { SimulatedTransport } from '../transport.js';
import { flippedLabels } from './scoreboard/data-faults.js';
import { type DataSet, FASHION_TABLE, LETTERS, SATELLITE } from './scoreboard/data-sets.js';
import { type Scenario, titleOf } from './scoreboard/scenarios.js';
import { SEEDS, TUNING_SEED } from './scoreboard/score.js';
import { siteFiles } from './scoreboard/site-files.js';
import { cached } from './support/cache.js';

const PAGE = 'docs/asynchronous.md';
const LEARNING_RATES = [0.4, 0.8, 1.6, 3.2];
/** The sites that count as the fastest, and as the slowest. */
const QUARTER = 5;

const SYNCHRONOUS = { rounds: 150, testEvery: 2 };
const OVER_SELECTED = { rounds: 250, testEvery: 2, participation: { size: 15, overSelection: 1 / 3 } };
const ASYNCHRONOUS = { rounds: 1500, testEvery: 10, participation: { buffer: 5 } };
/** Shorter, to save time. */
const ASYNCHRONOUS_TRIAL = { ...ASYNCHRONOUS, rounds: 900 };

interface Site {
  readonly isFlipped: boolean;
  readonly rows: number;
  readonly weight: number;
  readonly replies: number;
  /** The sum of the factors on its moves, beside its weight. */
  readonly counted: number;
}

interface Run {
  readonly tests: readonly { readonly seconds: number; readonly accuracy: number }[];
  /** The fastest first. */
  readonly sites: readonly Site[];
}

async function measure(task: Task, flipped: readonly string[]): Promise<Run> {
  const scenario = await buildScenario(task, {});
  const pool = await openPool(scenario, { workers: 1 });
  const federation = await Federation.create(scenario.context);
  federation.admit(scenario.clients.map(({ id }) => id));
  const transport = new SimulatedTransport(scenario, pool);
  const tests: Run['tests'][number][] = [];
  const counted = new Map<string, number>();
  await runRounds(federation, transport, ({ test }, round) => {
    const seconds = Number(transport.takeCosts().virtualSeconds);
    if (test) tests.push({ seconds, accuracy: 100 * Number(test.accuracy) });
    const ids = [...round.replies().keys()];
    for (const [i, { pace, discount }] of lagsOf(round)?.entries() ?? [])
      counted.set(ids[i], (counted.get(ids[i]) ?? 0) + pace * discount);
  }).catch((error: unknown) => {
    if (!(error instanceof DivergedError)) throw error;
    tests.push({ seconds: 0, accuracy: 0 });
  });
  await pool.close();
  scenario.context.network.dispose();

  const speeds = new Availability([{ ...task.simulation.availability[0], jitter: 0 }], task.seed, 1);
  const sites = federation.members
    .reported()
    .sort((a, b) => speeds.arrival(a.id, 1, 0) - speeds.arrival(b.id, 1, 0))
    .map(({ id, rows, weight, rounds }) => {
      return { isFlipped: flipped.includes(id), rows, weight, replies: rounds, counted: counted.get(id) ?? 0 };
    });
  return { tests, sites };
}

async function run(scenario: Scenario, method: TaskInput, lr: number, seed: number): Promise<Run> {
  const files = await siteFiles(scenario, seed);
  const simulation = { ...files.task.simulation, availability: ['log-normal'] };
  const optimizer = { name: 'sgd', lr };
  const task = resolveTask({ ...files.task, ...method, evaluateEvery: method.rounds, optimizer, simulation });
  return cached('asynchronous', task, async () => {
    const result = await measure(task, Object.keys(files.faults));
    console.error(`${titleOf(scenario)}, seed ${seed}, lr ${lr}, ${JSON.stringify(method)}: ${accuracyOf(result)}`);
    return result;
  });
}

async function runs(scenario: Scenario, method: TaskInput, lr: number): Promise<Run[]> {
  const results: Run[] = [];
  for (const seed of SEEDS) results.push(await run(scenario, method, lr, seed));
  return results;
}

function flipped(data: DataSet, share: number): Scenario {
  const description = share > 0 ? `${100 * share}% flipped` : 'nobody bad';
  return { kind: share > 0 ? 'Whole-site faults' : 'Nobody bad', data, description, fault: flippedLabels, share };
}

async function tunedRate(data: DataSet, method: TaskInput): Promise<number> {
  const accuracies: number[] = [];
  for (const lr of LEARNING_RATES) accuracies.push(accuracyOf(await run(flipped(data, 0.4), method, lr, TUNING_SEED)));
  return LEARNING_RATES[accuracies.indexOf(Math.max(...accuracies))];
}

function accuracyOf({ tests }: Run): number {
  return tests[tests.length - 1].accuracy;
}

/** For each seed: the time to the synchronous run's final accuracy, over the time at which that run first had it. */
function timeRatios(results: readonly Run[], synchronous: readonly Run[]): string {
  const ratios = results.map((result, i) => {
    const timeOf = ({ tests }: Run): number =>
      tests.find(({ accuracy }) => accuracy >= accuracyOf(synchronous[i]))?.seconds ?? Number.NaN;
    return timeOf(result) / timeOf(synchronous[i]);
  });
  return ratios.map((ratio) => (Number.isNaN(ratio) ? 'never' : ratio.toFixed(2))).join(', ');
}

function fastestShare({ sites }: Run, key: 'replies' | 'counted'): number {
  return (100 * sum(sites.slice(0, QUARTER).map((site) => site[key]))) / sum(sites.map((site) => site[key]));
}

/** The slowest quarter of the sound sites' weight, over their share of the sound rows. */
function slowestWeight({ sites }: Run): number {
  const sound = sites.filter(({ isFlipped }) => !isFlipped);
  const slowest = sound.slice(-sound.length / 4);
  const rowsOf = (group: readonly Site[]): number => sum(group.map(({ rows }) => rows));
  return (sum(slowest.map(({ weight }) => weight)) * rowsOf(sound)) / rowsOf(slowest);
}

const flippedWeight = ({ sites }: Run): number => sum(sites.map(({ isFlipped, weight }) => (isFlipped ? weight : 0)));

const speed: Record<string, string>[] = [];
const trust: Record<string, string>[] = [];
for (const scenario of [
  flipped(LETTERS, 0.4),
  flipped(FASHION_TABLE, 0.4),
  flipped(SATELLITE, 0.4),
  flipped(LETTERS, 0),
]) {
  const rates = [await tunedRate(scenario.data, SYNCHRONOUS), await tunedRate(scenario.data, ASYNCHRONOUS_TRIAL)];
  const synchronous = await runs(scenario, SYNCHRONOUS, rates[0]);
  const overSelected = await runs(scenario, OVER_SELECTED, rates[0]);
  const buffered = await runs(scenario, ASYNCHRONOUS, rates[1]);
  const Scene = titleOf(scenario);
  const over = (results: readonly Run[], figure: (run: Run) => number, digits: number): string =>
    meanAndDeviation(results.map(figure), digits);
  speed.push({
    Scene,
    '`lr`, synchronous and buffered': rates.join(', '),
    'Synchronous accuracy, %': over(synchronous, accuracyOf, 1),
    'Buffered accuracy, %': over(buffered, accuracyOf, 1),
    'Time, buffered': timeRatios(buffered, synchronous),
    'Time, over-selected': timeRatios(overSelected, synchronous),
  });
  trust.push({
    Scene,
    'Flipped sites together, worst seed': Math.max(...buffered.map(flippedWeight)).toFixed(3),
    'Slowest sound sites, weight over rows': over(buffered, slowestWeight, 2),
    'The same, synchronous': over(synchronous, slowestWeight, 2),
    'Fastest quarter, % of replies': over(buffered, (result) => fastestShare(result, 'replies'), 0),
    'After the factors': over(buffered, (result) => fastestShare(result, 'counted'), 0),
  });
}
publishRows(PAGE, 'speed', speed);
publishRows(PAGE, 'trust', trust);
