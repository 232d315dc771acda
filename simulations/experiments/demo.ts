/** Regenerates the README's picture and the sentence under it. Run from the project's root. */
import { join } from 'node:path';
import * as Plot from '@observablehq/plot';
import { demo } from '../demo/demo.js';
import { publish } from '../support/publish.js';
import { saveFigure } from './support/figure.js';

const SERIES: readonly string[] = ['12 clients with right labels', '8 clients with flipped labels'];

const points: { round: number; id: string; weight: number }[] = [];
const { learned, fedavg } = await demo({
  out: join('runs', 'experiments', 'demo'),
  onRound({ round, clients }, strategy) {
    if (strategy === 'primal-dual') points.push(...clients.map(({ id, weight }) => ({ round, id, weight })));
  },
});
const faulty: Set<string> = new Set(learned.clients.filter(({ fault }) => fault).map(({ id }) => id));
saveFigure('docs/figures/demo.svg', SERIES, {
  height: 260,
  y: { grid: true },
  marks: [Plot.line(points, { x: 'round', y: 'weight', z: 'id', stroke: ({ id }) => SERIES[Number(faulty.has(id))] })],
});
const [ours, theirs] = [learned, fedavg].map(({ test }) => (100 * Number(test?.accuracy)).toFixed(1));
publish(
  'README.md',
  'demo',
  `The demo on MNIST: ${ours}% test accuracy with learned weights, ${theirs}% with plain averaging.`,
);
