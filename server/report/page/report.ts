import { byId, element } from '../../dashboard/dom.js';
import { HistoryCharts, VALIDATION_CAVEAT } from '../../dashboard/history-charts.js';
import { comparisonTable, type StrategyRuns } from '../table.js';
import type { RunTrace } from '../trace.js';
import { drawCurves, drawWeights } from './charts.js';
import { clientsCard, detectionSentence, tableOf } from './tables.js';

const main: HTMLElement = byId('report');

function chartArea(): HTMLElement {
  return main.appendChild(element('div', 'charts'));
}

function heading(title: string, contenders: readonly StrategyRuns[], ...notes: string[]): void {
  const tested = contenders.some(({ runs }) => runs.some(({ summary }) => summary.test));
  const source = tested
    ? 'Metrics are on the test rows.'
    : `There was no test set, so metrics are on the validation rows. ${VALIDATION_CAVEAT}`;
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

function drawRun(contender: StrategyRuns, run: RunTrace): void {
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

function drawComparison(contenders: readonly StrategyRuns[]): void {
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

const contenders: readonly StrategyRuns[] = JSON.parse(byId('data').textContent ?? '');
if (contenders.length === 1 && contenders[0].runs.length === 1) drawRun(contenders[0], contenders[0].runs[0]);
else drawComparison(contenders);
