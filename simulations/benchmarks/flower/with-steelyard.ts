import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sum } from '../../../shared/math/vectors.js';
import { type Contender, SERVER_PORT, type Wiring } from './contender.js';
import { simulationOf } from './data.js';
import { Program } from './processes.js';
import { PYTHON, SOURCES, TRAINING, type Trial } from './trial.js';

const STEELYARD: readonly string[] = [
  process.execPath,
  fileURLToPath(new URL('../../../cli/main.js', import.meta.url)),
];
const SITE: string = join(SOURCES, 'steelyard_site.py');

export function withSteelyard({ scene, system }: Trial, { url, onRound }: Wiring): Contender {
  const isDeployed = scene.mode === 'deployment';
  const task = {
    model: 'net.onnx',
    ...(isDeployed && { validation: 'validation.csv', label: 'label', scaling: 'pixels' }),
    strategy: system.strategy,
    ...system.options,
    seed: scene.seed,
    rounds: scene.rounds,
    localSteps: TRAINING.steps,
    batchSize: TRAINING.batch,
    optimizer: { name: 'sgd', lr: TRAINING.lr },
    // Like Flower, it then keeps the last model, and asks every site in every round.
    averaging: 0,
    earlyStopping: false,
    participation: { fraction: 1 },
    ...(!isDeployed && { simulation: simulationOf(scene) }),
  };
  writeFileSync('task.json', JSON.stringify(task, null, 2));
  const serve = ['serve', '--port', String(SERVER_PORT), '--min-clients', String(scene.sites), '--log', '-'];
  const startServer = (): Program =>
    new Program('server', [...STEELYARD, ...(isDeployed ? serve : ['simulate']), 'task.json', '--out', 'out']).onLine(
      (line) => {
        const ended = (isDeployed ? /"round":(\d+).*"round committed"/ : /^round (\d+)\//).exec(line);
        if (ended) onRound(Number(ended[1]));
      },
    );
  let server: Program;
  return {
    files: ['task.json', ...(system.pytorch ? [SITE] : [])],
    async prepare() {},
    async start() {
      server = startServer();
      if (!isDeployed) return;
      await server.printed(/^Listening/);
      for (let site = 0; site < scene.sites; site++) {
        const inNode = [...STEELYARD, 'join', url, '--data', `sites/${site}.csv`];
        new Program(`site-${site}`, system.pytorch ? [PYTHON, SITE, url, scene.model, String(site)] : inNode);
      }
    },
    finished: () => server.succeeded(),
    async kill(whole) {
      await server.kill({ descendants: whole });
      return async () => {
        server = startServer();
      };
    },
    state: async () => ((await Promise.race([server.exited, null])) === 0 ? 'finished' : 'unfinished'),
    modelFile: () => 'out/model/model.onnx',
    simulatedBytes() {
      const [header, ...rows] = readFileSync('out/history.csv', 'utf8')
        .trim()
        .split(/\r?\n/)
        .map((line) => line.split(','));
      const cells = rows.flatMap((row) => row.filter((_, column) => /^bytes/i.test(header[column])));
      return sum(cells.map(Number)) / scene.rounds / scene.sites;
    },
  };
}
