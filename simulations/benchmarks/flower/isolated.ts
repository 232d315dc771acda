/** Runs each trial where it can reach nothing but its own loopback, and keeps the outcomes. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { cpus } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { SteelyardError } from '../../../shared/errors.js';
import { hashOfCode, ResultCache } from '../../result-cache.js';
import { writeInputs } from './data.js';
import {
  APP,
  type Outcome,
  outcomeSchema,
  PYTHON,
  type Scene,
  SOURCES,
  TRAINING,
  TRIAL_MS,
  type Trial,
} from './trial.js';

const FOLDER: string = resolve('runs/benchmark-flower');
const MEASURE: string = fileURLToPath(new URL('measure.js', import.meta.url));
const PYTHON_CLIENT: string = join(SOURCES, '../../../client-sdk/python/steelyard');
const NAMESPACES: readonly string[] = ['--map-root-user', '--net', '--pid', '--mount-proc', '--kill-child'];
const ASK_PYTHON = `import importlib.metadata as m, json, sys
print(json.dumps({"python": sys.executable, **{name: m.version(name) for name in ("flwr", "ray", "torch")}}))`;

const setUpSchema = z.object({ python: z.string(), flwr: z.string(), ray: z.string(), torch: z.string() });

function findSetUp(): z.output<typeof setUpSchema> {
  try {
    return setUpSchema.parse(JSON.parse(execFileSync(PYTHON, ['-c', ASK_PYTHON], { encoding: 'utf8', stdio: 'pipe' })));
  } catch {
    throw new SteelyardError(`${PYTHON} lacks flwr[simulation] or torch. See docs/flower.md, and set PYTHON.`);
  }
}

const { python, ...packages } = findSetUp();
export const versions = `Flower ${packages.flwr}, Ray ${packages.ray}, PyTorch ${packages.torch} and Node ${process.versions.node}, on ${cpus().length} cores (${cpus()[0].model})`;

const sha256 = (value: unknown): string => createHash('sha256').update(JSON.stringify(value)).digest('hex');
const nameOf = (value: unknown): string => sha256(value).slice(0, 20);
const programsIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.(py|toml)$/.test(name))
    .sort()
    .map((name) => readFileSync(join(folder, name), 'utf8'));
const ownCode: string = sha256([programsIn(SOURCES), programsIn(PYTHON_CLIENT), hashOfCode({ experiments: false })]);
const caches = {
  Flower: new ResultCache(sha256([versions, programsIn(APP)]), 'recompute'),
  Steelyard: new ResultCache(sha256([versions, ownCode]), 'recompute'),
};

const ENV: NodeJS.ProcessEnv = {
  PATH: `${dirname(python)}:${process.env.PATH}`,
  PYTHON: python,
  PYTHONPATH: `${APP}:${dirname(PYTHON_CLIENT)}`,
  OMP_NUM_THREADS: '1',
  STEELYARD_TOKEN: 'benchmark',
  FLWR_TELEMETRY_ENABLED: '0',
  FLWR_DISABLE_UPDATE_CHECK: '1',
  FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION: '1',
  RAY_USAGE_STATS_ENABLED: '0',
  // Despite its name, this keeps Ray on loopback on Linux too.
  RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: '0',
};

async function inputsOf(scene: Scene): Promise<string> {
  const folder = join(FOLDER, `inputs-${nameOf([{ ...scene, rounds: 0, kill: undefined }, programsIn(APP)])}`);
  if (!existsSync(folder)) {
    await writeInputs(scene, `${folder}.partial`, ENV);
    renameSync(`${folder}.partial`, folder);
  }
  return folder;
}

/** A trial that fails leaves its folder, with the logs. */
async function runIsolated(trial: Trial, folder: string): Promise<Outcome> {
  const inputs = await inputsOf(trial.scene);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const name of readdirSync(inputs)) symlinkSync(join(inputs, name), join(folder, name));
  // Without this file in its home, Ray asks the clouds' metadata services where it runs, even with usage statistics off.
  writeFileSync(join(folder, 'ray_bootstrap_config.yaml'), '{}\n');
  const command = ['sh', '-ec', 'ip link set lo up; exec "$@"', 'sh', process.execPath, MEASURE, JSON.stringify(trial)];
  const printed = execFileSync('unshare', [...NAMESPACES, ...command], {
    cwd: folder,
    env: { ...ENV, HOME: folder },
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: TRIAL_MS,
    killSignal: 'SIGKILL',
  });
  const outcome = outcomeSchema.parse(JSON.parse(printed));
  rmSync(folder, { recursive: true });
  return outcome;
}

/** Each trial is measured once, so a stopped command resumes. */
export function measure(trial: Trial): Promise<Outcome> {
  const key = { ...trial, TRAINING };
  const path = join(FOLDER, nameOf(key));
  return caches[trial.system.framework].getOrCompute(`${path}.json`, key, () => {
    console.error(JSON.stringify(trial));
    return runIsolated(trial, path);
  });
}
