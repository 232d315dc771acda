/** Steelyard beside Flower from PyPI, for docs/flower.md. Run `speed` on an idle machine. */
import { mean } from '../../shared/math/vectors.js';
import { digits, publish, publishRows } from '../support/publish.js';
import { measure, versions } from './flower/isolated.js';
import type { Outcome, Scene, System, Trial } from './flower/trial.js';

const PAGE = 'docs/flower.md';
const FLOWER: System = { framework: 'Flower', strategy: 'FedAvg' };
const FEDAVG: System = { framework: 'Steelyard', strategy: 'fedavg' };
const DEFAULT: System = { framework: 'Steelyard', strategy: 'primal-dual' };

const SIMULATION: Scene = { mode: 'simulation', model: 'mlp', sites: 100, rounds: 10, seed: 0 };
const DEPLOYMENT: Scene = { ...SIMULATION, mode: 'deployment', sites: 10, rounds: 4 };
const TIMED: Readonly<Record<string, Scene>> = {
  '100 simulated': SIMULATION,
  '1,000 simulated': { ...SIMULATION, sites: 1000, rounds: 4 },
  '100 simulated, LeNet-5': { ...SIMULATION, model: 'lenet5', rounds: 7 },
  '10 deployed': DEPLOYMENT,
};

const MISLABELLED: Scene = { ...SIMULATION, sites: 10, rounds: 100, mislabelled: 0.4, alpha: 0.5 };
/** Each is told how many sites are faulty. Bulyan is not among them, since it needs fewer than a quarter to be. */
const ROBUST: readonly System[] = [
  { ...FLOWER, strategy: 'FedMedian' },
  // Trimming 40% of ten from each end would be the median again.
  { ...FLOWER, strategy: 'FedTrimmedAvg', options: { beta: 0.3 } },
  { ...FLOWER, strategy: 'Krum', options: { num_malicious_nodes: 4 } },
  { ...FLOWER, strategy: 'MultiKrum', options: { num_malicious_nodes: 4, num_nodes_to_select: 6 } },
];
const REPORTED_SEEDS: readonly number[] = [1, 2, 3];

const percent = (share: number): string => (100 * share).toFixed(1);

function nameOf({ framework, strategy, options, pytorch }: System): string {
  const rule = strategy === DEFAULT.strategy ? 'default' : `\`${strategy}\``;
  return [`${framework} ${rule}`, options?.compression, pytorch && 'PyTorch sites'].filter(Boolean).join(', ');
}

/** Without the first round, which includes the start. */
function roundsPerSecond({ rounds }: Outcome): number {
  const [first, last] = [rounds[0], rounds[rounds.length - 1]];
  return (last.round - first.round) / (last.seconds - first.seconds);
}

/** Flower's few deployed rounds would take Steelyard too short a time to measure, or to be killed in. */
function trialOf(scene: Scene, system: System): Trial {
  const isLonger = scene.mode === 'deployment' && system.framework === 'Steelyard';
  return { scene: isLonger ? { ...scene, rounds: 100 } : scene, system };
}

async function speed(): Promise<void> {
  const rows: Record<string, string>[] = [];
  for (const [title, scene] of Object.entries(TIMED)) {
    const flower = await measure({ scene, system: FLOWER });
    const deployedOnly = [
      { ...DEFAULT, options: { compression: '8-bit' } },
      { ...FEDAVG, pytorch: true },
    ];
    for (const system of [FLOWER, FEDAVG, DEFAULT, ...(scene === DEPLOYMENT ? deployedOnly : [])]) {
      const trial = trialOf(scene, system);
      const outcome = await measure(trial);
      const beside = (of: (outcome: Outcome) => number): string =>
        digits(of(outcome)) + (system === FLOWER ? '' : ` (${digits(of(outcome) / of(flower))}×)`);
      rows.push({
        Clients: system === FLOWER ? title : '',
        System: nameOf(system),
        'First round, s': digits(outcome.rounds[0].seconds),
        'Rounds a second': beside(roundsPerSecond),
        'Peak MB': beside(({ peakBytes }) => peakBytes / 1e6),
        'kB a client and round': beside(({ bytes }) => bytes / 1e3),
        'Accuracy (rounds)': `${percent(outcome.accuracy)}% (${trial.scene.rounds})`,
      });
    }
  }
  publishRows(PAGE, 'speed', rows);
  publish(PAGE, 'versions', `${versions}.`);

  const lines: Record<string, string | number>[] = [];
  for (const [title, scene, system] of [
    ['Flower: `pyproject.toml`, `ClientApp` and `ServerApp`', DEPLOYMENT, FLOWER],
    ['Steelyard, simulated: the task', SIMULATION, DEFAULT],
    ['Steelyard, deployed: the task', DEPLOYMENT, DEFAULT],
    ["Steelyard, PyTorch sites: the task and a site's program", DEPLOYMENT, { ...FEDAVG, pytorch: true }],
  ] as const) {
    const outcome = await measure(trialOf(scene, system));
    lines.push({ Files: title, Lines: outcome.lines, Characters: outcome.characters });
  }
  publishRows(PAGE, 'lines', lines);
}

async function accuracy(): Promise<void> {
  const score = async (system: System, seed: number): Promise<number> =>
    (await measure({ scene: { ...MISLABELLED, seed }, system })).accuracy;
  const tried: number[] = [];
  for (const system of ROBUST) tried.push(await score(system, 0));
  const best = ROBUST[tried.indexOf(Math.max(...tried))];
  const results = ROBUST.map(({ strategy }, i) => `\`${strategy}\` ${percent(tried[i])}%`);
  publish(PAGE, 'choice', `On seed 0: ${results.join(', ')}.`);

  const rows: Record<string, string>[] = [];
  for (const system of [best, DEFAULT]) {
    const scores: number[] = [];
    for (const seed of REPORTED_SEEDS) scores.push(await score(system, seed));
    rows.push({ System: nameOf(system), 'Accuracy, %': percent(mean(scores)), Seeds: scores.map(percent).join(', ') });
  }
  publishRows(PAGE, 'accuracy', rows);
}

async function kill(): Promise<void> {
  const rows: Record<string, string>[] = [];
  for (const [system, whole, title] of [
    [FLOWER, false, 'Flower: the SuperLink alone'],
    [FLOWER, true, 'Flower: the SuperLink, SuperExec and `ServerApp`'],
    [DEFAULT, true, 'Steelyard: `serve`'],
  ] as const) {
    const calm = trialOf({ ...DEPLOYMENT, sites: 2 }, system).scene;
    const outcome = await measure({ scene: { ...calm, kill: { round: calm.rounds / 2, whole } }, system });
    const { round, state } = outcome.kill as NonNullable<Outcome['kill']>;
    rows.push({
      Killed: title,
      'Rounds before': `${round} of ${calm.rounds}`,
      'Rounds in the end': String(outcome.rounds[outcome.rounds.length - 1].round),
      "The run's state": `\`${state}\``,
    });
  }
  publishRows(PAGE, 'kill', rows);
}

const PARTS: ReadonlyMap<string, () => Promise<void>> = new Map(Object.entries({ speed, accuracy, kill }));
const chosen: string[] = process.argv.length > 2 ? process.argv.slice(2) : [...PARTS.keys()];
if (!chosen.every((name) => PARTS.has(name))) {
  console.error(`Usage: flower.js [${[...PARTS.keys()].join('|')}]`);
  process.exit(1);
}
for (const name of chosen) await PARTS.get(name)?.();
