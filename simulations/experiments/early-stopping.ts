// Prints the figures in docs/simulation.md: test metrics of the default task, with and without early stopping.
import { markdownTable } from '../../shared/format.js';
import { mean } from '../../shared/math/vectors.js';
import { simulate } from '../simulate.js';
import { tableTask } from './support/sklearn-tables.js';

const NAMES: readonly string[] = ['Wine', 'Iris', 'Diabetes', 'Breast cancer'];
const SEEDS: readonly number[] = [0, 1, 2];

const rows: string[][] = [];
for (const name of NAMES) {
  const pairs = [];
  for (const seed of SEEDS) {
    const task = { ...tableTask(name, seed), seed };
    const on = await simulate(task, { workers: 1 });
    // A run that exports its last round is the same either way.
    const off = on.exportedRound === on.rounds ? on : await simulate({ ...task, earlyStopping: false }, { workers: 1 });
    pairs.push({ on, off });
    console.error(name, seed, on.exportedRound, JSON.stringify([off.test, on.test]));
  }
  const [off, on] = [pairs.map((pair) => pair.off.test), pairs.map((pair) => pair.on.test)];
  const change = (metric: string, scale: number, digits: number): string =>
    [off, on].map((tests) => (scale * mean(tests.map((test) => Number(test?.[metric])))).toFixed(digits)).join(' → ');
  const earlier = pairs.filter((pair) => pair.on !== pair.off).length;
  rows.push([name, `${earlier} of ${SEEDS.length}`, change('loss', 1, 3), change('accuracy', 100, 1)]);
}
console.log(markdownTable(['Table', 'Earlier model exported', 'Test loss, off → on', 'Test accuracy, %'], rows));
