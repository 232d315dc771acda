import { SteelyardError } from '../../shared/errors.js';
import type { Finding } from '../../shared/findings/finding.js';
import { withoutLabelMetrics } from '../../shared/metrics/names.js';
import { flatWeights } from '../../shared/model/definition.js';
import type { PrivacySpent } from '../../shared/round/work.js';
import { effectiveClients } from '../../shared/strategies/weights.js';
import { printable, quotedList } from '../../shared/text.js';
import type { ClientMetrics } from '../../shared/training/client-metrics.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import { weighableClasses } from '../run/context.js';
import { bestModel } from './early-stopping.js';
import type { Federation } from './federation.js';
import { reportedWeight } from './members.js';
import type { RunMember } from './state.js';
import { TrustFindings } from './trust-findings.js';

const NEVER_ASKED = 'it was never sampled, or the strategy gave it no work';

export interface ClientSummary {
  readonly id: string;
  readonly weight: number;
  /** Rounds in which its reply counted. */
  readonly rounds: number;
  readonly rows: number;
  /** For each class, the factor on its rows of that class: 1 for full trust. */
  readonly labelWeights?: Readonly<Record<string, number>>;
  /** What is wrong with its rows or its updates, as it was told. Empty for a sound client. */
  readonly findings: readonly Finding[];
  /** Why none of its replies counted, where none did. */
  readonly notCounted?: string;
  /** The fault that a simulation gave it. */
  readonly fault?: string;
  /** The exported model on its own rows. In a deployment these are its own word, and it may withhold them. */
  readonly metrics?: ClientMetrics;
}

/** How well the final weights tell the clients that are faulty in the last round from the others. */
export interface Detection {
  readonly faultyWeight: number;
  /** The chance that a sound client outweighs a faulty one; null where all are faulty. */
  readonly auc: number | null;
  /** The shares of the faulty and of the sound clients that hold less than a tenth of their share of the rows. */
  readonly faultyDropped: number;
  readonly soundDropped: number;
}

/** What `summary.json` holds and `--json` prints. */
export interface Summary {
  readonly version: 1;
  readonly rounds: number;
  /** The last round, unless an earlier one's model is better on the validation rows. */
  readonly bestRound: number;
  /** The round whose model is exported and measured here: `bestRound`, unless the task asks for the last. */
  readonly exportedRound: number;
  /** Present where `earlyStopping.patience` ended the run. */
  readonly stoppedEarly?: true;
  /** Present where the run was interrupted. */
  readonly unfinished?: true;
  /** How long a simulation took on its virtual clock, where it has one. */
  readonly virtualSeconds?: number;
  readonly strategy: string;
  /** What the run has spent of its budget. Under the unit `row` it is the most that any client has. */
  readonly privacy?: PrivacySpent;
  /** Present where a simulation drew that noise from the task's seed, so that the model is not private. */
  readonly seededNoise?: true;
  /** Present where the task has it. A simulation computes the same sums without drawing masks. */
  readonly secureAggregation?: { readonly minClients: number };
  /** Optimistic, because these rows also choose the client weights. */
  readonly validation: Metrics;
  readonly test?: Metrics;
  /** The test metrics of the last iterate; `test` is of the exported running average. */
  readonly lastIterateTest?: Metrics;
  /** 1 / sum of squared weights. */
  readonly effectiveClients: number;
  /** Present when a simulation ends with faulty clients. */
  readonly detection?: Detection;
  readonly clients: readonly ClientSummary[];
}

/** The final weight on faulty clients, which is 0 where a run had none. */
export function faultyWeight({ detection }: Summary): number {
  return detection?.faultyWeight ?? 0;
}

/** Refuses the result of a run whose rounds all passed without a reply. */
function checkTrained({ state, members, context, strategyDefinition, finished }: Federation): void {
  if (!finished || strategyDefinition.needsNoClients || members.totals.active > 0) return;
  // Clients that have been revoked since may have trained it. Batch statistics change without any client.
  const start = context.network.updateBatchNorm ? state.average : flatWeights(context.briefing.model);
  if (state.weights.some((weight, i) => weight !== start[i])) return;
  throw new SteelyardError(
    `No client's reply counted in any of the ${state.round} rounds, so the model is untrained and was not exported. ` +
      'Check "participation", "strategy.weighting" and "simulation.availability", or run more rounds.',
  );
}

/** One sentence for each reason for which clients were asked and never counted. */
export function notCountedNotes({ clients }: Summary): string[] {
  const idsByReason = new Map<string, string[]>();
  for (const { id, notCounted } of clients) {
    if (notCounted === undefined || notCounted === NEVER_ASKED) continue;
    if (!idsByReason.get(notCounted)?.push(id)) idsByReason.set(notCounted, [id]);
  }
  return [...idsByReason].map(([reason, ids]) => `No reply of ${quotedList(ids, 5)} counted: ${printable(reason)}.`);
}

/** `problemOf` gives the latest reason for which a client's part in a round did not count. */
export async function summarize(
  federation: Federation,
  problemOf: (id: string) => string | undefined,
): Promise<Summary> {
  checkTrained(federation);
  const { round, weights } = federation.state;
  const { members } = federation;
  const { totals } = members;
  const { task } = federation.context;
  const classes = weighableClasses(federation.context);
  const { exported, finished, privacy } = federation;
  const trust = new TrustFindings(federation.context, totals);
  // One member at a time is unpacked.
  const clients = members.ids().map((id): ClientSummary => {
    const member = members.get(id) as RunMember;
    const { rounds, rows, labelWeights } = member;
    return {
      id,
      weight: reportedWeight(member, totals),
      rounds,
      rows,
      ...(classes && { labelWeights: Object.fromEntries(classes.map((name, k) => [name, labelWeights?.[k] ?? 1])) }),
      findings: trust.findingsOf(member),
      ...(rounds === 0 && { notCounted: problemOf(id) ?? NEVER_ASKED }),
    };
  });
  const { secureAggregation } = federation.context.briefing.task;
  const test = await federation.metrics('test', exported.weights);
  return {
    version: 1,
    rounds: round,
    bestRound: bestModel(task, federation.state).round,
    exportedRound: exported.round,
    ...(round < task.rounds && (finished ? { stoppedEarly: true } : { unfinished: true })),
    strategy: task.strategy.name,
    ...(privacy && {
      privacy: privacy.spent(round, members),
      ...(federation.context.isSimulated && { seededNoise: true }),
    }),
    ...(secureAggregation && { secureAggregation }),
    validation: (await federation.metrics('validation', exported.weights)) as Metrics,
    ...(test && {
      test,
      lastIterateTest:
        task.averaging === 0 && exported.round === round ? test : await federation.metrics('test', weights),
    }),
    effectiveClients: effectiveClients(clients),
    clients,
  };
}

export function withClientMetrics(summary: Summary, byId: ReadonlyMap<string, ClientMetrics | undefined>): Summary {
  const clients = summary.clients.map((client) => {
    const metrics = byId.get(client.id);
    return metrics ? { ...client, metrics: withoutLabelMetrics(metrics) } : client;
  });
  return { ...summary, clients };
}

/** What an interrupted run exported, and where. */
export interface UnfinishedRun {
  readonly summary: Summary;
  readonly folder: string;
}
