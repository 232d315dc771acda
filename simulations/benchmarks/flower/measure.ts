/** Runs the trial of its argument in the working folder, and prints the outcome. ../flower.ts starts it in namespaces. */
import { execFileSync } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import * as z from 'zod';
import { tcpRelay } from '../../support/tcp-relay.js';
import { SERVER_PORT } from './contender.js';
import { peakMemory } from './processes.js';
import { type Outcome, PYTHON, SOURCES, TRIAL_MS, type Trial } from './trial.js';
import { withFlower } from './with-flower.js';
import { withSteelyard } from './with-steelyard.js';

/** The wait for each round after a kill: twice the time after which Flower takes a silent app for dead. */
const RECOVERY_MS = 120_000;

const scoreSchema = z.object({ accuracy: z.number(), recordBytes: z.number().default(0) });

if (process.pid !== 1) throw new Error('This needs namespaces of its own. Run flower.js in the folder above.');
// A namespace's first process ignores signals that it does not handle, and may outlive the command that started it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
setTimeout(TRIAL_MS).then(() => process.exit(1));
const trial: Trial = JSON.parse(process.argv[2]);
const { scene, system } = trial;

const relay = await tcpRelay([`http://127.0.0.1:${SERVER_PORT}`]);
const ends: { round: number; seconds: number; bytes: number }[] = [];
const events = new EventEmitter();
let started = 0;
const elapsed = (): number => (performance.now() - started) / 1000;
const contender = (system.framework === 'Flower' ? withFlower : withSteelyard)(trial, {
  url: relay.url,
  onRound(round) {
    ends.push({ round, seconds: elapsed(), bytes: relay.bytes });
    events.emit('round', round);
  },
});

let kill: Outcome['kill'];
async function run(): Promise<void> {
  started = performance.now();
  await contender.start();
  if (scene.kill === undefined) return contender.finished();
  for await (const [round] of on(events, 'round')) if (round >= scene.kill.round) break;
  const restart = await contender.kill(scene.kill.whole);
  const { round } = ends[ends.length - 1];
  if (round === scene.rounds) throw new Error('The run ended before the kill. Give it more rounds.');
  await restart();
  // A run that fails is a result here.
  const ended = contender.finished().catch(() => {});
  const nextRound = (): Promise<unknown> => Promise.race([ended, once(events, 'round'), setTimeout(RECOVERY_MS)]);
  while (await nextRound());
  kill = { round, state: await contender.state() };
}

await contender.prepare();
const peakBytes: number = await peakMemory(run());
const [first, last] = [ends[0], ends[ends.length - 1]];
const modelFile: string = contender.modelFile(last.round);
const { accuracy, recordBytes } = scoreSchema.parse(
  JSON.parse(execFileSync(PYTHON, [join(SOURCES, 'models.py'), 'score', scene.model, modelFile], { encoding: 'utf8' })),
);
const written: string[] = contender.files
  .flatMap((file) => readFileSync(file, 'utf8').split('\n'))
  .map((line) => line.trim())
  .filter((line) => line !== '' && !line.startsWith('#'));
const outcome: Outcome = {
  rounds: ends.map(({ round, seconds }) => ({ round, seconds })),
  bytes:
    scene.mode === 'simulation'
      ? contender.simulatedBytes(recordBytes)
      : (last.bytes - first.bytes) / Math.max(1, last.round - first.round) / scene.sites,
  peakBytes,
  accuracy,
  lines: written.length,
  characters: written.join('').length,
  kill,
};
// The end of the namespace's first process ends all the others.
process.stdout.write(JSON.stringify(outcome), () => process.exit());
