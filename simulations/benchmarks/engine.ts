/** The wasm engine beside native PyTorch and stock TensorFlow.js, in alternating rounds. Run on an idle machine. */
import { execFileSync } from 'node:child_process';
import { loadavg } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildSync } from 'esbuild';
import type { Browser } from 'playwright-core';
import { markdownTable } from '../../shared/format.js';
import { median } from '../../shared/math/statistics.js';
import { findChromium, launchChromium } from '../support/chromium.js';
import { digits, publish, ratioText } from '../support/publish.js';
import { findPyTorch, type PyTorch } from '../support/pytorch.js';
import { timeStockTfjs } from './engine-tfjs.js';
import { type ModelName, type Timing, timeWasm } from './engine-workload.js';

type Timings = Record<ModelName, Timing>;
type Time = (name: ModelName, seed: number) => Promise<Timing>;

interface Runner {
  readonly name: string;
  run(round: number): Promise<Timings>;
}

const MODELS: Readonly<Record<ModelName, string>> = { lenet5: 'LeNet-5', mlp: 'MLP 784-128-10' };
const BASELINE: string = fileURLToPath(new URL('../../../simulations/benchmarks/torch_baseline.py', import.meta.url));

function runnerOf(name: string, time: Time): Runner {
  return { name, run: async (round) => ({ mlp: await time('mlp', round), lenet5: await time('lenet5', round) }) };
}

function torchRunner({ name, python }: PyTorch): Runner {
  return { name, run: async () => JSON.parse(execFileSync(python, [BASELINE], { encoding: 'utf8' })) };
}

async function tabRunner(browser: Browser): Promise<Runner> {
  const page = await browser.newPage();
  // Isolation gives the page a clock of microseconds. The request is answered here, and never leaves the browser.
  const headers = { 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' };
  await page.route('**/*', (route) => route.fulfill({ headers, contentType: 'text/html', body: '' }));
  await page.goto('http://localhost/');
  const entry = fileURLToPath(new URL('engine-workload.js', import.meta.url));
  // Only threads read import.meta, and these models start none.
  const options = { bundle: true, globalName: 'workload', logOverride: { 'empty-import-meta': 'silent' } } as const;
  const [script] = buildSync({ ...options, entryPoints: [entry], write: false }).outputFiles;
  await page.addScriptTag({ content: script.text });
  const name = `wasm, Chromium ${Number.parseInt(browser.version(), 10)}`;
  return runnerOf(name, (model, seed) => page.evaluate<Timing>(`workload.timeWasm('${model}', ${seed})`));
}

/** Ratios are to the faster PyTorch within each round, so that a machine whose speed drifts slows both sides alike. */
function row(model: ModelName, runner: Runner, rounds: Timings[], baselines: Timings[][]): string[] {
  const timings = rounds.map((round) => round[model]);
  const hasHvp = timings[0].hvp !== null;
  const step = ({ gradient, hvp }: Timing): number => gradient + (hasHvp ? (hvp ?? 0) : 0);
  const ratios = timings.map((own, i) => Math.min(...baselines.map((torch) => step(torch[i][model]))) / step(own));
  return [
    MODELS[model],
    runner.name,
    digits(median(timings.map(({ gradient }) => gradient))),
    hasHvp ? digits(median(timings.map(({ hvp }) => hvp ?? 0))) : 'cannot',
    `${baselines.length > 0 ? ratioText(ratios) : 'no PyTorch'}${hasHvp ? '' : ', gradient only'}`,
  ];
}

const { values } = parseArgs({
  options: { rounds: { type: 'string', default: '5' }, quick: { type: 'boolean' }, write: { type: 'boolean' } },
});
const roundCount: number = Number(values.rounds);
if (!Number.isInteger(roundCount) || roundCount < 1) {
  console.error('--rounds takes a positive whole number.');
  process.exit(1);
}

const load: number = loadavg()[0];
const torches: Runner[] = findPyTorch().map(torchRunner);
if (torches.length === 0) console.error('PyTorch was not found, so there are no ratios. Install it, or set PYTHON.');
if (!findChromium()) console.error('Chromium was not found, so no tab is timed. Install it, or set CHROMIUM_PATH.');
const browser: Browser | undefined = !values.quick && findChromium() ? await launchChromium() : undefined;
try {
  const runners = [
    runnerOf(`wasm, Node ${Number.parseInt(process.versions.node, 10)}`, timeWasm),
    ...torches,
    browser && (await tabRunner(browser)),
    values.quick ? undefined : runnerOf('TensorFlow.js `cpu`', timeStockTfjs),
  ].filter((runner) => runner !== undefined);
  const results = new Map(runners.map((runner): [Runner, Timings[]] => [runner, []]));
  for (let round = 1; round <= roundCount; round++) {
    console.error(`Round ${round} of ${roundCount}`);
    for (const [runner, rounds] of results) rounds.push(await runner.run(round));
  }
  const rows = (['lenet5', 'mlp'] as const).flatMap((model) =>
    [...results].map(([runner, rounds]) =>
      row(
        model,
        runner,
        rounds,
        torches.map((torch) => results.get(torch) ?? []),
      ),
    ),
  );
  const table = markdownTable(['Model', 'Engine', 'Gradient, ms', 'HVP, ms', "Times the faster PyTorch's speed"], rows);
  const text = `${table}\n\nMedians of ${roundCount} rounds, with the range of the ratio. Load average at the start: ${load.toFixed(1)}.`;
  if (values.write) publish('docs/benchmarks.md', 'engine', text);
  else console.log(text);
} finally {
  await browser?.close();
}
