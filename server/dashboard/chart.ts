import uPlot from 'uplot';
import { type Format, plain } from '../../shared/format.js';
import { createElement } from './dom.js';

export const COLOURS: readonly string[] = [
  '#0f9d85',
  '#e0732b',
  '#3b82d6',
  '#c458a6',
  '#b39b00',
  '#7d6bd9',
  '#5aa02c',
  '#d6455a',
  '#2aa7c4',
  '#8d6e55',
];
const AXIS = '#7d8a87';
const GRID = '#7d8a8730';
const MAX_LABEL = 32;

export interface ChartLine {
  readonly label: string;
  readonly values: readonly (number | null | undefined)[];
  readonly colour?: string;
  readonly dashed?: boolean;
  /** Drawn thin, and left out of the legend. */
  readonly background?: boolean;
}

/** The area between two rows of values. */
export interface Band {
  readonly low: ChartLine['values'];
  readonly high: ChartLine['values'];
  readonly fill: string;
}

export interface ChartOptions {
  readonly title: string;
  readonly caption?: string;
  readonly format?: Format;
  readonly fromZero?: boolean;
  readonly wide?: boolean;
}

/** A titled chart of values by round, which follows the width of its card. */
export class Chart {
  readonly card: HTMLElement;
  private readonly area: HTMLElement = createElement('div', 'plot');
  private readonly caption: HTMLElement;
  private plot: uPlot | undefined;
  private layout = '';

  constructor(
    parent: HTMLElement,
    private readonly chartOptions: ChartOptions,
  ) {
    this.caption = createElement('p', 'hint', chartOptions.caption ?? '');
    this.card = createElement(
      'section',
      chartOptions.wide ? 'card wide' : 'card',
      createElement('h2', '', chartOptions.title),
      this.caption,
      this.area,
    );
    parent.append(this.card);
    new ResizeObserver(() => requestAnimationFrame(() => this.plot?.setSize(this.size()))).observe(this.area);
  }

  setCaption(caption: string): void {
    this.caption.textContent = caption;
  }

  /** A chart with nothing to show hides itself. */
  draw(rounds: readonly number[], given: readonly ChartLine[], bands: readonly Band[] = []): void {
    const lines = given.filter(({ values }) => values.some((value) => typeof value === 'number'));
    this.card.hidden = lines.length === 0;
    const rows = [...bands.flatMap(({ high, low }) => [high, low]), ...lines.map(({ values }) => values)];
    const data: uPlot.AlignedData = [[...rounds], ...rows.map((values) => values.map((value) => value ?? null))];
    const layout = JSON.stringify([bands.length, lines.map(({ label }) => label)]);
    if (layout === this.layout) {
      this.plot?.setData(data);
      return;
    }
    this.plot?.destroy();
    this.layout = layout;
    this.plot = new uPlot(this.options(lines, bands), data, this.area);
  }

  private size(): { width: number; height: number } {
    return { width: this.area.clientWidth, height: this.chartOptions.wide ? 280 : 190 };
  }

  private options(lines: readonly ChartLine[], bands: readonly Band[]): uPlot.Options {
    const { format = plain, fromZero } = this.chartOptions;
    const axis: uPlot.Axis = { stroke: AXIS, grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
    const edge: uPlot.Series = { class: 'no-legend', stroke: 'transparent', points: { show: false } };
    const series = lines.map(({ label, colour, dashed, background }, i): uPlot.Series => {
      const stroke = colour ?? COLOURS[i % COLOURS.length];
      return {
        label: label.length > MAX_LABEL ? `${label.slice(0, MAX_LABEL - 1)}…` : label,
        class: background ? 'no-legend' : undefined,
        stroke,
        width: background ? 1 : 2,
        dash: (dashed ?? (colour === undefined && i >= COLOURS.length)) ? [6, 4] : undefined,
        spanGaps: true,
        points: { size: 4, fill: stroke },
        value: (_plot, value) => (value === null ? '' : format(value)),
      };
    });
    const integerSteps = Array.from({ length: 30 }, (_, i) => [1, 2, 5][i % 3] * 10 ** Math.floor(i / 3));
    return {
      ...this.size(),
      cursor: { drag: { x: false }, focus: { prox: 12 }, points: { show: false } },
      scales: { x: { time: false }, y: fromZero ? { range: (_plot, _min, max) => [0, 1.08 * max || 1] } : {} },
      axes: [
        { ...axis, size: 30, incrs: integerSteps },
        { ...axis, size: 66, values: (_plot, ticks) => ticks.map(format) },
      ],
      series: [
        { label: 'round', value: (_plot, round) => round ?? '' },
        ...bands.flatMap(() => [{ ...edge }, { ...edge }]),
        ...series,
      ],
      bands: bands.map(({ fill }, i) => ({ series: [2 * i + 1, 2 * i + 2], fill })),
    };
  }
}
