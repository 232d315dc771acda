/** The wasm engine beside native PyTorch and stock TensorFlow.js, in alternating rounds. Run on an idle machine. */
import { execFileSync, spawnSync } from 'node:child_process';
import { loadavg } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildSync } from 'esbuild';
import type { Browser } from 'playwright-core';
import { markdownTable } from '../../shared/format.js';
import { median } from '../../shared/math/statistics.js';
import { findChromium, launchChromium } from '../support/chromium.js';
import { publish } from '../support/publish.js';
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

function torchRunner(): Runner | undefined {
  const candidates = process.env.PYTHON ? [process.env.PYTHON] : ['python3', '/usr/bin/python3'];
  const python = candidates.find((command) => spawnSync(command, ['-c', 'import torch']).status === 0);
  if (python === undefined) return undefined;
  return { name: 'PyTorch', run: async () => JSON.parse(execFileSync(python, [BASELINE], { encoding: 'utf8' })) };
}

async function tabRunner(browser: Browser): Promise<Runner> {
  const page = await browser.newPage();
  // Isolation gives the page a clock of microseconds. The request is answered here, and never leaves the browser.
  const headers = { 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' };
  await page.route('**/*', (route) => route.fulfill({ headers, contentType: 'text/html', body: '' }));
  await page.goto('http://localhost/');
  const entry = fileURLToPath(new URL('engine-workload.js', import.meta.url));
  const [script] = buildSync({ entryPoints: [entry], bundle: true, globalName: 'workload', write: false }).outputFiles;
  await page.addScriptTag({ content: script.text });
  const name = `wasm, Chromium ${Number.parseInt(browser.version(), 10)}`;
  return runnerOf(name, (model, seed) => page.evaluate<Timing>(`workload.timeWasm('${model}', ${seed})`));
}

function digits(value: number): string {
  return value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 1 ? 3 : 2);
}

/** Ratios are taken within each round, so that a machine whose speed drifts slows both sides alike. */
function row(model: ModelName, runner: Runner, rounds: Timings[], baseline: Timings[] | undefined): string[] {
  const timings = rounds.map((round) => round[model]);
  const hasHvp = timings[0].hvp !== null;
  const step = ({ gradient, hvp }: Timing): number => gradient + (hasHvp ? (hvp ?? 0) : 0);
  const ratios = baseline?.map((round, index) => step(round[model]) / step(timings[index]));
  const speed =
    ratios && `${digits(median(ratios))} (${digits(Math.min(...ratios))} to ${digits(Math.max(...ratios))})`;
  return [
    MODELS[model],
    runner.name,
    digits(median(timings.map(({ gradient }) => gradient))),
    hasHvp ? digits(median(timings.map(({ hvp }) => hvp ?? 0))) : 'cannot',
    rounds === baseline ? '1' : `${speed ?? 'no PyTorch'}${hasHvp ? '' : ', gradient only'}`,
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
const torch: Runner | undefined = torchRunner();
if (!torch) console.error('PyTorch was not found, so there are no ratios. Install it, or set PYTHON.');
if (!findChromium()) console.error('Chromium was not found, so no tab is timed. Install it, or set CHROMIUM_PATH.');
const browser: Browser | undefined = !values.quick && findChromium() ? await launchChromium() : undefined;
try {
  const runners = [
    runnerOf(`wasm, Node ${Number.parseInt(process.versions.node, 10)}`, timeWasm),
    torch,
    browser && (await tabRunner(browser)),
    values.quick ? undefined : runnerOf('TensorFlow.js `cpu`', timeStockTfjs),
  ].filter((runner) => runner !== undefined);
  const results = new Map(runners.map((runner): [Runner, Timings[]] => [runner, []]));
  for (let round = 1; round <= roundCount; round++) {
    console.error(`Round ${round} of ${roundCount}`);
    for (const [runner, rounds] of results) rounds.push(await runner.run(round));
  }
  const rows = (['lenet5', 'mlp'] as const).flatMap((model) =>
    [...results].map(([runner, rounds]) => row(model, runner, rounds, torch && results.get(torch))),
  );
  const table = markdownTable(['Model', 'Engine', 'Gradient, ms', 'HVP, ms', "Times PyTorch's speed"], rows);
  const text = `${table}\n\nMedians of ${roundCount} rounds, with the range of the ratio. Load average at the start: ${load.toFixed(1)}.`;
  if (values.write) publish('docs/benchmarks.md', 'engine', text);
  else console.log(text);
} finally {
  await browser?.close();
}
