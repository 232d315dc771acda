import type { ClientSummary, Summary } from '../../server/federation/summary.js';
import { printable } from '../../shared/text.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import { print, printJson, table } from './terminal.js';

const MAX_CLIENT_ROWS = 50;
const BAR_WIDTH = 20;

export function fixedPercent(share: number | undefined): string {
  return share === undefined ? '-' : `${(100 * share).toFixed(1)}%`;
}

/** The one metric that a progress line has room for. */
export function progressMetric(validation: Metrics | undefined): string {
  if (validation === undefined) return '';
  const { accuracy, loss } = validation;
  return accuracy === undefined ? `validation loss ${loss.toPrecision(3)}` : `validation ${fixedPercent(accuracy)}`;
}

export function weightBar(weight: number, maxWeight: number): string {
  return '#'.repeat(Math.round((BAR_WIDTH * weight) / maxWeight));
}

export function metricsLine(metrics: Metrics): string {
  const shown = ([name, value]: [string, number | null | undefined]): string =>
    `${name} ${name === 'accuracy' ? fixedPercent(metrics.accuracy) : (value?.toPrecision(4) ?? 'undefined')}`;
  return Object.entries(metrics).map(shown).join(', ');
}

function clientTable(clients: readonly ClientSummary[]): string {
  const ranked = clients.toSorted((a, b) => b.weight - a.weight);
  const cells = ({ id, rows, rounds, weight, fault }: ClientSummary): string[] => [
    printable(id),
    String(rows),
    String(rounds),
    weight.toFixed(4),
    weightBar(weight, ranked[0].weight),
    fault ?? '',
  ];
  const half = MAX_CLIENT_ROWS / 2;
  const gap = [`(${ranked.length - MAX_CLIENT_ROWS} more)`];
  const body =
    ranked.length <= MAX_CLIENT_ROWS
      ? ranked.map(cells)
      : [...ranked.slice(0, half).map(cells), gap, ...ranked.slice(-half).map(cells)];
  return table([['client', 'rows', 'rounds', 'weight', '', ''], ...body], [1, 2, 3]);
}

export function printSummary(summary: Summary, out: string, json: boolean | undefined): void {
  if (json) {
    printJson(summary);
    return;
  }
  print(`\n${clientTable(summary.clients)}\n`);
  if (summary.test) print(`Test:       ${metricsLine(summary.test)}`);
  print(`Validation: ${metricsLine(summary.validation)} (optimistic: these rows also choose the client weights)`);
  print(`${summary.rounds} rounds of ${summary.strategy}. The model and report.html are in ${printable(out)}`);
}
