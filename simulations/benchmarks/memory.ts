/** The simulator's memory with 10,000 clients. Run from the project's root, on an idle machine. */
import { parseArgs } from 'node:util';
import { markdownTable } from '../../shared/format.js';
import { mnist } from '../datasets.js';
import { simulate } from '../simulate.js';
import { publish } from '../support/publish.js';

/** The peak resident memory of the whole process, threads included, in each fifth of a run. */
async function memory(rounds: number): Promise<void> {
  const simulation = {
    train: mnist().train,
    partition: { name: 'dirichlet', clients: 10_000 },
    faults: ['flipped-labels'],
  };
  const peaks = [0, 0, 0, 0, 0];
  await simulate(
    { rounds, participation: { size: 100 }, simulation },
    {
      workers: 2,
      onRound({ round }) {
        const fifth = Math.floor((5 * (round - 1)) / rounds);
        peaks[fifth] = Math.max(peaks[fifth], process.memoryUsage.rss());
      },
    },
  );
  const spans = peaks.map((_, fifth) => `${(fifth * rounds) / 5 + 1} to ${((fifth + 1) * rounds) / 5}`);
  const sizes = [...peaks, process.resourceUsage().maxRSS * 1024].map((bytes) => `${(bytes / 1e6).toFixed(0)} MB`);
  publish(
    'docs/benchmarks.md',
    'memory',
    markdownTable(['Rounds', ...spans, 'Peak of the process'], [['Resident memory', ...sizes]]),
  );
}

const { values } = parseArgs({ options: { rounds: { type: 'string', default: '500' } } });
await memory(Number(values.rounds));
