import { byId, element } from '../../dashboard/dom.js';
import { FLATTERY, HistoryCharts } from '../../dashboard/history-charts.js';
import { type Contender, comparisonTable } from '../table.js';
import type { RunTrace } from '../trace.js';
import { drawCurves } from './curves.js';
import { clientsCard, detectionSentence, tableOf } from './tables.js';
import { drawWeights } from './weights.js';

const main: HTMLElement = byId('report');

function chartArea(): HTMLElement {
  return main.appendChild(element('div', 'charts'));
}

function heading(title: string, contenders: readonly Contender[], ...notes: string[]): void {
  const tested = contenders.some(({ runs }) => runs.some(({ summary }) => summary.test));
  const source = tested
    ? 'Figures are on the test rows.'
    : `There was no test set, so figures are on the validation rows. ${FLATTERY}`;
  const hints = [source, ...notes].map((note) => element('p', 'hint', note));
  const columns = comparisonTable(contenders);
  main.append(
    element(
      'header',
      'card scroll',
      element('h1', '', title),
      tableOf(columns, (column) => column > 0),
      ...hints,
    ),
  );
}

function drawRun(contender: Contender, run: RunTrace): void {
  const { rounds, clients, detection } = run.summary;
  heading(
    `${rounds} rounds with ${clients.length} clients`,
    [contender],
    ...(detection ? [detectionSentence(detection)] : []),
  );
  drawWeights(chartArea(), 'Client weights', run, true);
  new HistoryCharts(chartArea(), chartArea()).draw(run.history);
  main.append(clientsCard(clients));
}

function drawComparison(contenders: readonly Contender[]): void {
  const seeds = contenders[0].runs.length + contenders[0].failures.length;
  heading(
    `${contenders.length} strategies, ${seeds} ${seeds === 1 ? 'seed' : 'seeds'} each`,
    contenders,
    'A cell is the mean over seeds and its standard deviation. Detection AUC is the chance that a sound client outweighs a faulty one.',
    ...contenders.flatMap(({ name, failures }) => failures.map((failure) => `${name}: ${failure}`)),
  );
  drawCurves(chartArea(), contenders);
  const area = chartArea();
  for (const { name, runs } of contenders)
    if (runs.length > 0) drawWeights(area, `${name}: weights at the first seed`, runs[0], false);
}

const contenders: readonly Contender[] = JSON.parse(byId('data').textContent ?? '');
if (contenders.length === 1 && contenders[0].runs.length === 1) drawRun(contenders[0], contenders[0].runs[0]);
else drawComparison(contenders);
