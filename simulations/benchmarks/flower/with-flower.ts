import { execFile } from 'node:child_process';
import { mkdirSync, watch, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import * as z from 'zod';
import { type Contender, SERVER_PORT, type Wiring } from './contender.js';
import { Program } from './processes.js';
import { APP, TRAINING, type Trial } from './trial.js';

const ADDRESS = `127.0.0.1:${SERVER_PORT}`;
const POLL_MS = 15_000;

const runsSchema = z.object({ runs: z.array(z.object({ status: z.string() })) });

const flwr = async (...args: string[]): Promise<string> => (await promisify(execFile)('flwr', args)).stdout;

export function withFlower({ scene, system }: Trial, { url, onRound }: Wiring): Contender {
  const isDeployed = scene.mode === 'deployment';
  const { model, seed, sites, rounds } = scene;
  const options = JSON.stringify(system.options ?? {});
  const config = { folder: process.cwd(), model, seed, sites, rounds, strategy: system.strategy, options, ...TRAINING };
  writeFileSync(
    'run.toml',
    Object.entries(config)
      .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
      .join(''),
  );
  mkdirSync('out');
  mkdirSync('.flwr');
  const connection = isDeployed ? `address = "${ADDRESS}"\ninsecure = true` : 'address = ":local:"';
  writeFileSync('.flwr/config.toml', `[superlink]\ndefault = "here"\n[superlink.here]\n${connection}\n`);
  watch('out', (event, name) => {
    const round = Number(/\d+/.exec(name ?? '')?.[0]);
    if (event === 'rename' && round > 0) onRound(round);
  });

  // Where it is to be killed, the SuperLink has a database, and the ServerApp a parent that can outlive it.
  const durable = scene.kill ? ['--database', 'state.db', '--isolation', 'process'] : [];
  const startLink = async (): Promise<Program> => {
    const link = new Program('server', ['flower-superlink', '--insecure', '--port', String(SERVER_PORT), ...durable]);
    await link.printed(/Uvicorn running/);
    return link;
  };
  const startExecutor = (): Program =>
    new Program('executor', ['flower-superexec', '--insecure', '--runtime-api-address', ADDRESS]);
  const state = async (): Promise<string> => {
    const [run] = runsSchema.parse(JSON.parse(await flwr('list', '--format', 'json'))).runs;
    return run.status;
  };
  let [link, executor, run]: Program[] = [];
  return {
    files: ['pyproject.toml', 'fashion/client_app.py', 'fashion/server_app.py'].map((name) => join(APP, name)),
    async prepare() {
      // The first command starts the local SuperLink that simulations use.
      if (!isDeployed) return void (await flwr('list'));
      link = await startLink();
      if (scene.kill) executor = startExecutor();
      const nodes = Array.from({ length: sites }, (_, site) => {
        const flags = ['--superlink', new URL(url).host, '--port', String(SERVER_PORT + 1 + site)];
        const command = ['flower-supernode', '--insecure', ...flags, '--node-config', `partition-id=${site}`];
        return new Program(`site-${site}`, command, { FLWR_HOME: resolve(`.flwr-${site}`) });
      });
      await Promise.all(nodes.map((node) => node.printed(/SuperNode ID/)));
    },
    async start() {
      const resources = ['--federation-config', `num-supernodes=${sites} client-resources-num-cpus=1`];
      const flags = ['--stream', '--run-config', 'run.toml', ...(isDeployed ? [] : resources)];
      run = new Program('run', ['flwr', 'run', APP, ...flags]);
      // Flower goes on without a client that fails, and would then be timed on less work.
      run.onLine((line) => {
        if (!scene.kill && /results and [1-9]\d* failures/.test(line)) throw new Error(`Flower reports: ${line}`);
      });
    },
    async finished() {
      await run.exited;
      let now = await state();
      while (!now.startsWith('finished')) now = await setTimeout(POLL_MS).then(state);
      if (!now.startsWith('finished:completed')) throw new Error(`Flower's run is ${now}. See ${resolve('run.log')}.`);
    },
    async kill(whole) {
      await Promise.all([link.kill({ descendants: whole }), whole && executor.kill({ descendants: true })]);
      return async () => {
        link = await startLink();
        if (whole) executor = startExecutor();
      };
    },
    state,
    modelFile: (lastRound) => `out/round-${lastRound}.pt`,
    simulatedBytes: (recordBytes) => 2 * recordBytes,
  };
}
