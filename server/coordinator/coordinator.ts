import type { Logger } from 'pino';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import { PRIVACY_VERSION } from '../../shared/protocol/handshake.js';
import { strategies } from '../../shared/strategies/index.js';
import type { RoundReport } from '../api-types.js';
import { DivergedError } from '../federation/divergence.js';
import type { Federation } from '../federation/federation.js';
import type { Round } from '../federation/round.js';
import { runRounds } from '../federation/run-rounds.js';
import type { RoundRecord } from '../federation/state.js';
import { type Summary, summarize, type UnfinishedRun, withClientMetrics } from '../federation/summary.js';
import { resultFiles } from '../report/files.js';
import { buildTrace, MAX_TRACED_CLIENTS } from '../report/trace.js';
import { isGraphTopology } from '../run/fine-tuning/model-graph.js';
import { folderForUnfinished, writeRunFiles } from '../run/folder.js';
import type { RunStore } from '../store/run-store.js';
import { Enrolment, type EnrolmentLimits, REVOKED } from './admission/enrolment.js';
import type { TokenGuard } from './admission/tokens.js';
import { ClientNotifier } from './client-notifier.js';
import { ClientManager } from './clients/client-manager.js';
import { MessageSender } from './clients/message-sender.js';
import { MessageHandler } from './message-handler.js';
import { ReportedMetrics } from './reported-metrics.js';
import type { LoadedRun } from './resume/load-run.js';
import { RoundCommitter } from './rounds/round-committer.js';
import { SocketTransport } from './rounds/socket-transport.js';
import { RunMonitor } from './run-monitor.js';
import type { Clock } from './time/clock.js';
import { Waiter } from './time/waiter.js';

/** After a restart, clients' reconnection delays have grown long, so their grace period is longer by this factor. */
const RESTART_GRACE_FACTOR = 3;

/** What `finished` rejects with when the coordinator is closed first. */
export class StoppedError extends SteelyardError {
  override readonly name: string = 'StoppedError';
}

export interface CoordinatorDependencies {
  readonly loaded: LoadedRun;
  readonly federation: Federation;
  readonly store: RunStore;
  readonly enrolmentGuard: TokenGuard;
  readonly settings: EnrolmentLimits & { readonly out: string; readonly minClients: number };
  readonly logger: Logger;
  readonly clock: Clock;
}

/**
 * Runs one task with real clients. Work goes out through `transport`, clients' messages come in through `handler`,
 * and `committer` stores each round. The coordinator opens no socket itself.
 */
export class Coordinator {
  readonly runId: string;
  readonly federation: Federation;
  readonly store: RunStore;
  readonly logger: Logger;
  readonly transport: SocketTransport;
  readonly handler: MessageHandler;
  readonly committer: RoundCommitter;
  readonly monitor: RunMonitor;
  /** Called after each round is committed. */
  readonly roundObservers: ((report: RoundReport) => void)[] = [];
  private readonly enrolment: Enrolment;
  private readonly clients: ClientManager;
  private readonly sender = new MessageSender();
  private readonly reportedMetrics = new ReportedMetrics();
  private readonly notifier: ClientNotifier;
  private readonly clock: Clock;
  private readonly out: string;
  private readonly stopping = new AbortController();
  private bytesAtLastCommit: { in: number; out: number } = { in: 0, out: 0 };

  constructor({ loaded, federation, store, enrolmentGuard, settings, logger, clock }: CoordinatorDependencies) {
    const { task, briefing } = federation.context;
    const { sender, reportedMetrics } = this;
    const runId = loaded.row.id;
    const graceMs = 1000 * task.participation.graceSeconds;
    const waiter = new Waiter(clock, this.stopping.signal);
    const graphVersion = isGraphTopology(briefing.model) ? Number(briefing.model.topology.version) : 0;
    const enrolment = new Enrolment(
      store,
      enrolmentGuard,
      settings,
      clock,
      graphVersion,
      briefing.encoding.version,
      Boolean(task.secureAggregation),
      task.privacy?.unit === 'row' ? PRIVACY_VERSION : 0,
    );
    const clients = new ClientManager(store.clients(), clock, (id) => this.transport.onAvailabilityChange(id));
    enrolment.onEnrolled = (client) => clients.add(client);
    const transport = new SocketTransport({
      federation,
      minClients: settings.minClients,
      clients,
      sender,
      waiter,
      clock,
    });
    const committer = new RoundCommitter(store, federation, clients, clock);
    const monitor = new RunMonitor({
      runId,
      totalRounds: task.rounds,
      privacy: task.privacy,
      secureAggregation: briefing.task.secureAggregation,
      store,
      clients,
      transport,
      committer,
    });
    const notifier = new ClientNotifier({
      runId,
      briefing,
      encoderFiles: federation.context.encoderFiles,
      graceMs,
      deadlineMs: 1000 * task.participation.deadlineSeconds,
      clients,
      sender,
      committer,
      monitor,
      reportedMetrics,
      waiter,
      clock,
    });
    this.handler = new MessageHandler({
      modelBytes: federation.state.weights.byteLength,
      replyFields: federation.replyFields,
      strategyToConfirm: strategies.builtIn.has(task.strategy.name) ? undefined : briefing.task.strategy?.name,
      graceMs,
      enrolment,
      clients,
      sender,
      notifier,
      transport,
      committer,
      reportedMetrics,
      logger,
      clock,
      onStoreError: (error) => this.stop(error),
    });
    this.runId = runId;
    this.federation = federation;
    this.store = store;
    this.logger = logger;
    this.clock = clock;
    this.out = settings.out;
    this.enrolment = enrolment;
    this.clients = clients;
    this.transport = transport;
    this.committer = committer;
    this.monitor = monitor;
    this.notifier = notifier;

    transport.paused = loaded.row.paused;
    const reported = loaded.checkpoint?.reported;
    if (federation.finished && reported?.round === federation.exported.round) {
      for (const [id, metrics] of reported.metrics) reportedMetrics.byId.set(id, metrics);
    }
    clients.expectReconnections(RESTART_GRACE_FACTOR * graceMs);
  }

  /** Runs the remaining rounds, writes the results and tells the clients. */
  async run(): Promise<Summary> {
    const { federation, transport, notifier } = this;
    const wasFinished = federation.finished;
    notifier.startStatusBroadcast();
    try {
      await runRounds(federation, transport, (record, round) => this.commit(record, round), this.stopping.signal);
      const summary = withClientMetrics(await this.summarize(), this.reportedMetrics.byId);
      await this.writeResults(summary);
      this.logger.info({ rounds: summary.rounds }, 'run finished');
      this.monitor.finished = true;
      notifier.stopStatusBroadcast();
      if (federation.context.task.privacy?.unit !== 'row') this.reportedMetrics.open(summary);
      await notifier.broadcastFinished(wasFinished);
      return await this.addReportedMetrics(summary);
    } catch (error) {
      if (!(error instanceof StoppedError)) this.logger.error({ reason: messageOf(error) }, 'run failed');
      // After any other failure the run can be resumed, so clients are left to keep reconnecting.
      if (error instanceof DivergedError) {
        const refusal = { code: 'failed', message: `The run diverged in round ${error.round}.`, retry: false };
        for (const { connection } of [...this.clients.connected]) connection?.disconnect(refusal);
      }
      throw error;
    } finally {
      notifier.stopStatusBroadcast();
    }
  }

  /** Exports the model so far. Call it once `run` has rejected with a `StoppedError`, which never cuts an aggregation short. */
  async exportUnfinished(): Promise<UnfinishedRun | undefined> {
    if (this.federation.state.round === 0) return undefined;
    const [summary, folder] = [await this.summarize(), await folderForUnfinished(this.out)];
    await this.writeResults(summary, folder);
    return { summary, folder };
  }

  /** Makes `run` reject with `reason`, at once or after the commit that is under way. */
  stop(reason: unknown): void {
    this.stopping.abort(reason);
  }

  /** Call this after the connections have closed, because each one that closes starts a grace period. */
  clearTimers(): void {
    this.clients.clearTimers();
  }

  setPaused(paused: boolean): void {
    this.store.updateRun({ paused });
    this.transport.paused = paused;
    this.logger.info(paused ? 'run paused' : 'run resumed');
  }

  /** Returns false if there is no such client. Its weight goes to the others before the next round. */
  revoke(id: string): boolean {
    const client = this.enrolment.clients.get(id);
    if (client === undefined) return false;
    this.enrolment.revoke(client);
    this.clients.scheduleRemoval(id);
    this.transport.exclude(id, 'absent', 'it was revoked');
    const session = this.clients.session(id);
    session.connection?.disconnect(REVOKED);
    session.dropConnection(0);
    this.logger.info({ client: id }, 'client revoked');
    return true;
  }

  private summarize(): Promise<Summary> {
    return summarize(this.federation, (id) => this.enrolment.clients.get(id)?.problem?.reason);
  }

  private commit(record: RoundRecord, round: Round): void {
    const { opened, settled } = this.transport.times;
    const bytes = { in: this.handler.bytesIn, out: this.sender.bytesOut };
    const report = this.committer.commit(record, round, {
      bytesIn: bytes.in - this.bytesAtLastCommit.in,
      bytesOut: bytes.out - this.bytesAtLastCommit.out,
      collectMs: Math.round(10 * (settled - opened)) / 10,
      updateMs: Math.round(10 * (this.clock.now() - settled)) / 10,
    });
    this.bytesAtLastCommit = bytes;
    this.handler.acknowledge(round);
    for (const id of round.outcomes.keys()) this.notifier.sendWeight(id);
    this.logger.info(report, 'round committed');
    for (const observer of this.roundObservers) observer(report);
  }

  /** The results were written before the clients were told, so they are written again if any client has reported since. */
  private async addReportedMetrics(summary: Summary): Promise<Summary> {
    const { reportedMetrics, store } = this;
    reportedMetrics.close();
    const checkpoint =
      summary.clients.some(({ id, metrics }) => !metrics && reportedMetrics.byId.has(id)) && store.checkpoint();
    if (!checkpoint) return summary;
    store.replaceCheckpoint({
      ...checkpoint,
      reported: { round: summary.exportedRound, metrics: [...reportedMetrics.byId] },
    });
    const complete = withClientMetrics(summary, reportedMetrics.byId);
    await this.writeResults(complete);
    return complete;
  }

  /** The history comes from the store, so it is complete however often the run was resumed. */
  private async writeResults(summary: Summary, folder: string = this.out): Promise<void> {
    const history = this.store.history(0, summary.rounds, summary.rounds);
    const traced = await this.monitor.representativeClients(MAX_TRACED_CLIENTS);
    const { rounds, clients } = this.monitor.weightHistory(traced);
    const trace = buildTrace(summary, history, { rounds, clients });
    await writeRunFiles(folder, resultFiles(this.federation, trace, history));
  }
}
