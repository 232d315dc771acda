import { printable } from '../../../shared/text.js';
import { Chart, COLOURS, type Line } from '../../dashboard/chart.js';
import { MAX_LINES } from '../../dashboard/weight-chart.js';
import type { RunTrace } from '../trace.js';

/** Each client's weight by round. Where faults are known, colour and dashes mark them instead of telling clients apart. */
export function drawWeights(parent: HTMLElement, title: string, { summary, weights }: RunTrace, wide: boolean): void {
  const faulty = new Set(summary.clients.filter(({ fault }) => fault).map(({ id }) => id));
  const named = wide && weights.clients.length <= MAX_LINES;
  const lines = weights.clients.map(({ id, weights: values }): Line => {
    const marks = faulty.has(id) ? { colour: COLOURS[1], dashed: true } : { colour: COLOURS[0] };
    return { label: printable(id), values, quiet: !named, ...((faulty.size > 0 || !named) && marks) };
  });
  const sampled = weights.clients.length < summary.clients.length;
  const caption = [
    faulty.size > 0 ? 'Dashed orange: given a fault.' : '',
    sampled ? `${weights.clients.length} of ${summary.clients.length} clients are drawn.` : '',
  ];
  new Chart(parent, { title, caption: caption.join(' '), fromZero: true, wide }).draw(weights.rounds, lines);
}
