import { whole } from '../../shared/format.js';
import type { WeightHistory } from '../api-types.js';
import { type Band, Chart, COLOURS } from './chart.js';

/** Up to this many clients each gets a line. More are drawn as quantile bands, with lines for those that are picked. */
export const MAX_LINES = 20;

export class WeightChart {
  private readonly chart: Chart;

  constructor(parent: HTMLElement) {
    this.chart = new Chart(parent, { title: 'Client weights', fromZero: true, wide: true });
  }

  draw({ rounds, bands, clients }: WeightHistory, enrolled: number): void {
    const lines = clients.map(({ id, weights }) => ({ label: id, values: weights }));
    if (enrolled <= MAX_LINES) {
      this.chart.setCaption('How much each client counts. The weights sum to 1.');
      this.chart.draw(rounds, lines);
      return;
    }
    const quantile = (index: number): number[] => bands.map(({ quantiles }) => quantiles[index]);
    const spread = [0, 1, 2].map(
      (index): Band => ({ low: quantile(index), high: quantile(6 - index), fill: `${COLOURS[0]}30` }),
    );
    this.chart.setCaption(
      `The shaded bands cover all ${whole(enrolled)} clients, their middle 80% and their middle half. Tick a client below to follow it.`,
    );
    this.chart.draw(rounds, [{ label: 'median', values: quantile(3) }, ...lines], spread);
  }
}
