import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { CLIENT_STATES } from '../api-types.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { App } from './listen.js';

const ROUND_SECONDS: number[] = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000];

/** Prometheus's text format at `/metrics`. No label holds a client's id, so the series do not grow with the clients. */
export function mountMetrics(app: App, coordinator: Coordinator): void {
  const registry = new Registry();
  const metricConfig = (name: string, help: string, ...labelNames: string[]) => ({
    name: `steelyard_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const completed = new Gauge(metricConfig('rounds_completed', 'Rounds committed.'));
  const planned = new Gauge(metricConfig('rounds_planned', 'Rounds that the task asks for.'));
  const paused = new Gauge(metricConfig('paused', '1 while the operator has paused the run.'));
  const clients = new Gauge(metricConfig('clients', 'Enrolled clients.', 'state'));
  const validation = new Gauge(metricConfig('validation', 'The latest figures on the validation rows.', 'metric'));
  const memory = new Gauge(metricConfig('resident_memory_bytes', 'Memory that the process holds.'));
  const replies = new Counter(metricConfig('replies_total', 'How invitations to committed rounds ended.', 'outcome'));
  const bytes = new Counter(metricConfig('bytes_total', 'Bytes of messages.', 'direction'));
  const refusals = new Counter(metricConfig('refusals_total', 'Connections turned away.', 'code'));
  const seconds = new Histogram({
    ...metricConfig('round_seconds', 'From work to new model.'),
    buckets: ROUND_SECONDS,
  });

  coordinator.roundObservers.push((report) => {
    for (const outcome of ['counted', 'declined', 'refused', 'absent'] as const)
      replies.inc({ outcome }, report[outcome]);
    bytes.inc({ direction: 'in' }, report.bytesIn);
    bytes.inc({ direction: 'out' }, report.bytesOut);
    seconds.observe((report.collectMs + report.updateMs) / 1000);
    for (const [metric, value] of Object.entries(report.validation ?? {}))
      validation.set({ metric }, value ?? Number.NaN);
  });

  app.get('/metrics', async (c) => {
    const status = coordinator.monitor.status();
    completed.set(status.round);
    planned.set(status.rounds);
    paused.set(Number(status.paused));
    memory.set(process.memoryUsage.rss());
    for (const state of CLIENT_STATES) clients.set({ state }, status.clients[state]);
    refusals.reset();
    for (const [code, count] of coordinator.handler.refusalCounts) refusals.inc({ code }, count);
    return c.body(await registry.metrics(), 200, { 'Content-Type': registry.contentType });
  });
}
