/** One run of the paper's task for `threads.ts`. It reports each turn's milliseconds, and waits to be told to go on. */
import { once } from 'node:events';
import { loadTask } from '../../server/run/task-file.js';
import { simulate } from '../simulate.js';

const [workers, rounds, turn]: number[] = process.argv.slice(2).map(Number);
let since = 0;

await simulate(
  { ...(await loadTask('simulations/tasks/paper-mnist.json', { rounds })), test: undefined },
  {
    workers,
    async onRound({ round }) {
      if (round !== 1 && round !== rounds && round % turn !== 0) return;
      process.send?.(performance.now() - since);
      if (round < rounds) await once(process, 'message');
      since = performance.now();
    },
  },
);
process.disconnect?.();
