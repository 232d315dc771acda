/** Real networks on the wasm engine beside each PyTorch, in processes that take turns. Run on an idle machine. */
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import * as z from 'zod';
import { median } from '../../shared/math/statistics.js';
import { digits, publishRows, ratioText } from '../support/publish.js';
import { findPyTorch, type PyTorch } from '../support/pytorch.js';

const MODELS: Readonly<Record<string, string>> = {
  mobilenet: 'MobileNetV2',
  lstm: 'LSTM',
  resnet18: 'ResNet-18',
  minilm: 'MiniLM-L6',
};
const IMAGE_MODELS: readonly string[] = ['mobilenet', 'resnet18'];
const FOLDER = 'runs/benchmark-models';
const TORCH: string = fileURLToPath(new URL('../../../simulations/benchmarks/torch_models.py', import.meta.url));
const WASM: string = fileURLToPath(new URL('models-run.js', import.meta.url));
/** A turn repeats a quick step for this long, and gives the median. */
const TURN_MS = 1000;

const stepSchema = z.object({ ms: z.number(), megabytes: z.number() });

/** A process that takes one step for each line that it is sent. */
class Runner {
  readonly times: number[] = [];
  megabytes = 0;
  private readonly input: NodeJS.WritableStream;
  private readonly lines: AsyncIterator<string>;

  constructor(command: string, ...args: string[]) {
    const { stdin, stdout } = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
    this.input = stdin;
    this.lines = createInterface({ input: stdout })[Symbol.asyncIterator]();
  }

  async turn(): Promise<number> {
    const times: number[] = [];
    for (let total = 0; total < TURN_MS; total += times[times.length - 1]) {
      this.input.write('\n');
      const line = await this.lines.next();
      if (line.done) throw new Error('A timed process ended early.');
      const { ms, megabytes } = stepSchema.parse(JSON.parse(line.value));
      times.push(ms);
      this.megabytes = megabytes;
    }
    return median(times);
  }

  close(): void {
    this.input.end();
  }
}

const fastest = (runners: readonly Runner[]): Runner =>
  runners.reduce((best, next) => (median(next.times) < median(best.times) ? next : best));

async function measure(name: string, torches: readonly PyTorch[], rounds: number): Promise<Record<string, string>> {
  const [wasm, twoThreads] = ['1', '2'].map(
    (count) => new Runner(process.execPath, WASM, `${FOLDER}/${name}.onnx`, count),
  );
  const layouts = IMAGE_MODELS.includes(name) ? ['contiguous', 'channels-last'] : ['contiguous'];
  // The first turn warms up, and picks each PyTorch's faster layout. The other ends at once, to free its memory.
  const chosen: Runner[] = [];
  for (const { python } of torches) {
    const candidates = layouts.map((layout) => new Runner(python, TORCH, 'time', name, layout));
    for (const runner of candidates) runner.times.push(await runner.turn());
    chosen.push(fastest(candidates));
    for (const runner of candidates) if (!chosen.includes(runner)) runner.close();
  }
  for (const runner of [wasm, twoThreads]) await runner.turn();
  const runners = [wasm, twoThreads, ...chosen];
  for (const runner of runners) runner.times.length = 0;
  for (let round = 0; round < rounds; round++) for (const runner of runners) runner.times.push(await runner.turn());
  for (const runner of runners) runner.close();
  const cell = ({ times, megabytes }: Runner): string => `${digits(median(times))} ms, ${megabytes.toFixed(0)} MB`;
  const speedOver = (slow: Runner, fast: Runner): string => ratioText(slow.times.map((ms, i) => ms / fast.times[i]));
  return {
    Model: MODELS[name],
    wasm: cell(wasm),
    ...Object.fromEntries(torches.map((torch, i) => [torch.name, cell(chosen[i])])),
    "Times the faster PyTorch's speed": speedOver(fastest(chosen), wasm),
    'Gain of two threads': speedOver(wasm, twoThreads),
  };
}

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, write: { type: 'boolean' } },
  allowPositionals: true,
});
const rounds: number = Number(values.rounds);
const torches: PyTorch[] = findPyTorch();
if (torches.length === 0 || !(rounds >= 1) || positionals.some((name) => !(name in MODELS))) {
  console.error(
    `Usage: models.js [--rounds N] [--write] [${Object.keys(MODELS).join('|')}]. It needs PyTorch: set PYTHON.`,
  );
  process.exit(1);
}
if (Object.keys(MODELS).some((name) => !existsSync(`${FOLDER}/${name}.onnx`))) {
  mkdirSync(FOLDER, { recursive: true });
  execFileSync(torches[0].python, [TORCH, 'export', FOLDER], { stdio: 'inherit' });
}
const rows: Record<string, string>[] = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(MODELS)) {
  rows.push(await measure(name, torches, rounds));
  console.error(rows[rows.length - 1]);
}
if (values.write) publishRows('docs/benchmarks.md', 'models', rows);
