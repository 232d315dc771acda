import { percent, plain, titleOf } from '../../../shared/format.js';
import { mean } from '../../../shared/math/vectors.js';
import { Chart, type ChartLook } from '../../dashboard/chart.js';
import { FLATTERY } from '../../dashboard/history-charts.js';
import { type Contender, finalFigures } from '../table.js';
import type { HistoryEntry } from '../trace.js';

/** One line for each strategy, averaged over its seeds. Runs of one task trace the same rounds. */
export function drawCurves(parent: HTMLElement, contenders: readonly Contender[]): void {
  const [example] = contenders.flatMap(({ runs }) => runs);
  if (example === undefined) return;
  const rounds = example.history.map(({ round }) => round);
  const draw = (look: ChartLook, pick: (entry: HistoryEntry) => number | null | undefined): void => {
    const lines = contenders.map(({ name, runs }) => {
      const at = (i: number): number[] =>
        runs.map(({ history }) => pick(history[i])).filter((value) => typeof value === 'number');
      return { label: name, values: rounds.map((_, i) => (at(i).length > 0 ? mean(at(i)) : null)) };
    });
    new Chart(parent, { ...look, wide: true }).draw(rounds, lines);
  };
  const on = example.summary.test ? 'test' : 'validation';
  const metrics = Object.keys(finalFigures(example));
  for (const metric of metrics.length > 1 ? metrics.filter((name) => name !== 'loss') : metrics) {
    const look = { title: `${titleOf(metric)} on the ${on} rows`, caption: on === 'test' ? '' : FLATTERY };
    draw({ ...look, format: metric === 'accuracy' ? percent : plain }, (entry) => entry[on]?.[metric]);
  }
  draw({ title: 'Weight on faulty clients', fromZero: true }, ({ faultyWeight }) => faultyWeight);
}
