import { whole } from '../../shared/format.js';
import type { WeightHistory } from '../api-types.js';
import { type Band, Chart, COLOURS } from './chart.js';

/** Up to this many clients each gets a line. More are drawn as a spread, with lines for those that are picked. */
export const MAX_LINES = 20;

export class WeightChart {
  private readonly chart: Chart;

  constructor(parent: HTMLElement) {
    this.chart = new Chart(parent, { title: 'Client weights', fromZero: true, wide: true });
  }

  draw({ rounds, bands, clients }: WeightHistory, enrolled: number): void {
    const lines = clients.map(({ id, weights }) => ({ label: id, values: weights }));
    if (enrolled <= MAX_LINES) {
      this.chart.explain('How much each client counts. The weights sum to 1.');
      this.chart.draw(rounds, lines);
      return;
    }
    const quantile = (place: number): number[] => bands.map(({ quantiles }) => quantiles[place]);
    const spread = [0, 1, 2].map(
      (place): Band => ({ low: quantile(place), high: quantile(6 - place), fill: `${COLOURS[0]}30` }),
    );
    this.chart.explain(
      `The shades hold all ${whole(enrolled)} clients, their middle 80% and their middle half. Tick a client below to follow it.`,
    );
    this.chart.draw(rounds, [{ label: 'median', values: quantile(3) }, ...lines], spread);
  }
}
