import type { ClientMetrics } from '../../shared/training/client-metrics.js';
import { isScore } from '../../shared/training/headline.js';
import type { Summary } from '../federation/summary.js';

/** What clients say of the final model on their rows. It cannot be verified, so it is shown and never acted on. */
export class ReportedMetrics {
  readonly byId: Map<string, ClientMetrics> = new Map();
  private readonly awaited: Set<string> = new Set();
  private names: readonly string[] = [];

  /** Starts to take one report from each of the summary's clients, unless an earlier process has it already. */
  open({ clients, validation }: Summary): void {
    this.names = Object.keys(validation);
    for (const { id } of clients) if (!this.byId.has(id)) this.awaited.add(id);
  }

  close(): void {
    this.awaited.clear();
  }

  awaits(id: string): boolean {
    return this.awaited.has(id);
  }

  /** Keeps only the metrics that the coordinator computes itself, and only values that they can have. */
  receive(id: string, metrics: ClientMetrics): void {
    if (!this.awaited.delete(id)) return;
    const isPossible = (name: string, value: number | null): boolean =>
      value === null || !isScore(name) || (value >= 0 && value <= 1 + 1e-9);
    const kept = this.names.filter((name) => Object.hasOwn(metrics, name) && isPossible(name, metrics[name]));
    if (kept.length > 0) this.byId.set(id, Object.fromEntries(kept.map((name) => [name, metrics[name]])));
  }
}
