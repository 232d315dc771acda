import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';

const COLOURS: readonly string[] = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#555555', '#56b4e9'];
/** The legend shares the top line with the y axis's label, and starts to the right of it. */
const LEGEND_LEFT = 150;

/** Writes a plot as one SVG file. `series` fixes the colours, and is drawn as a legend along the top. */
export function saveFigure(path: string, series: readonly string[], options: Plot.PlotOptions): void {
  const svg = Plot.plot({
    document: parseHTML('<html></html>').document,
    width: 760,
    style: { background: 'white', color: '#222', fontSize: '12px' },
    color: { domain: [...series], range: [...COLOURS] },
    marginTop: 32,
    marginBottom: 36,
    ...options,
  });
  svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
  let left = LEGEND_LEFT;
  for (const [i, name] of series.entries()) {
    const entry = svg.appendChild(svg.ownerDocument.createElement('text'));
    const attributes = { x: left, y: 13, fill: COLOURS[i], 'text-anchor': 'start', 'font-weight': 600 };
    for (const [key, value] of Object.entries(attributes)) entry.setAttribute(key, String(value));
    entry.textContent = `■ ${name}`;
    left += 34 + 7 * name.length;
  }
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `${svg.outerHTML.replace(/(\.\d{2})\d+(?=[,LMZ ])/g, '$1')}\n`);
}
