import { messageOf, SteelyardError } from '../../shared/errors.js';
import type { Finding } from '../../shared/findings/finding.js';
import type { SuspectRow } from '../../shared/findings/suspect-rows.js';
import { withoutLabelMetrics } from '../../shared/metrics/names.js';
import {
  ENCODING_VERSION,
  GRAPH_VERSION,
  MASKING_VERSION,
  PRIVACY_VERSION,
  PROTOCOL_VERSIONS,
  QUANTIZED_FROM_PROTOCOL,
} from '../../shared/protocol/handshake.js';
import { type CoordinatorMessage, MAX_REASON_LENGTH } from '../../shared/protocol/messages.js';
import { isQuantized } from '../../shared/round/compression.js';
import type { Briefing, Reply, Work } from '../../shared/round/work.js';
import { printable } from '../../shared/text.js';
import type * as Api from '../api.js';
import { type Deferred, deferred } from '../async.js';
import type { Platform } from '../platform.js';
import type { Identity } from '../state/identity.js';
import type { DeviceStore } from '../state/store.js';
import type { TrackedState } from '../state/tracked.js';
import { LearnerManager } from '../training/learner-manager.js';
import { isUnencryptedRemote } from './address.js';
import { CoordinatorConnection } from './connection.js';
import { deepEqual } from './deep-equal.js';
import { Emitter } from './emitter.js';
import { KnownFindings } from './known-findings.js';
import { LearnerHost } from './learner-host.js';
import type { Masking } from './masking.js';
import { ModelCache } from './model-cache.js';
import { RoundRunner } from './round-runner.js';
import { type SessionState, statusOf } from './session-state.js';
import { TrainingGate } from './training-gate.js';

export interface SessionOptions {
  readonly options: Api.JoinOptions;
  readonly address: URL;
  readonly platform: Platform;
  readonly store: DeviceStore;
  readonly identity: Identity;
  readonly tracked: TrackedState;
}

type Message<Type extends CoordinatorMessage['type']> = Extract<CoordinatorMessage, { type: Type }>;

/** A client's side of the protocol. The platform decides where training runs and where state is stored. */
export class Session implements Api.Client {
  readonly id: string;
  status: Api.Status = { phase: 'stopped', round: 0, rounds: 0 };
  weight: number | undefined;
  findings: readonly Finding[] = [];

  private readonly admission: Deferred<void> = deferred();
  private readonly completion: Deferred<Api.ClientResult> = deferred();
  private readonly events: Emitter;
  private readonly host: LearnerHost;
  private readonly learners: LearnerManager;
  private readonly rounds: RoundRunner;
  private readonly gate: TrainingGate;
  private readonly connection: CoordinatorConnection;
  private protocol = 0;
  private readonly model = new ModelCache(() => this.connection.send({ type: 'get-model' }) > 0);
  private readonly abortListener = new AbortController();
  private readonly state: SessionState = { round: 0, rounds: 0 };
  private readonly shareMetrics: boolean;
  private readonly shareEvidence: boolean;
  private readonly known: KnownFindings = new KnownFindings();
  private readonly holdsBack: boolean;
  private readonly needsMasking: boolean;
  private readonly openMasking: () => Promise<Masking>;
  private masking: Promise<Masking> | undefined;
  private final: Message<'finished'> | undefined;
  private run = '';
  /** The briefing that the rows are known to fit. */
  private preparedFor: Briefing | undefined;
  private modelDigest: string | undefined;
  private lastAnswer: Pick<Api.ClientRoundReport, 'round' | 'loss' | 'bytesSent'> | undefined;

  constructor({ options, address, platform, store, identity, tracked }: SessionOptions) {
    const { token, signal, offlineTimeoutMs } = options;
    this.id = identity.id;
    this.shareMetrics = options.shareMetrics !== false;
    this.shareEvidence = options.shareEvidence !== false;
    this.holdsBack = Boolean(options.holdBack);
    this.needsMasking = Boolean(options.requireSecureAggregation);
    this.openMasking = async () => (await import('./masking.js')).Masking.open(store, this.id, this.events);
    this.events = new Emitter(options.on);
    this.host = new LearnerHost(store, this.events, (request) => this.connection.send(request));
    this.learners = new LearnerManager(
      platform,
      { ...options, id: this.id },
      {
        onNote: (note) => this.events.emit('note', note),
        ask: (request) => this.host.answer(request),
      },
    );
    this.rounds = new RoundRunner(identity.id, this.learners, tracked, this.events);
    this.gate = new TrainingGate(
      options.mayTrain,
      () => this.update(),
      (error) => this.events.emit('error', error),
    );
    this.connection = new CoordinatorConnection({
      address,
      credentials: () => ({
        protocols: [...PROTOCOL_VERSIONS],
        ...identity,
        token: token?.trim() || undefined,
        graphVersion: GRAPH_VERSION,
        encodingVersion: ENCODING_VERSION,
        maskingVersion: MASKING_VERSION,
        privacyVersion: PRIVACY_VERSION,
        modelDigest: this.modelDigest,
      }),
      socketOptions: platform.socketOptions,
      head: platform.head,
      offlineTimeoutMs,
      onMessage: (message) => this.receive(message),
      onTransfer: (progress) => this.events.emit('transfer', progress),
      onDisconnect: (reason) => this.disconnected(reason),
      onFatal: (error) => this.fail(error),
    });
    signal?.addEventListener('abort', () => this.abort(signal.reason), { signal: this.abortListener.signal });
    if (isUnencryptedRemote(address))
      this.events.emit(
        'note',
        `${address} is not encrypted: others on the network can read the token and the updates.`,
      );
    this.update();
  }

  /** Resolves once the coordinator has admitted this client and its rows fit the task, or the run is over. */
  get joined(): Promise<void> {
    return this.admission.promise;
  }

  get finished(): Promise<Api.ClientResult> {
    return this.completion.promise;
  }

  get rows(): number {
    return this.learners.rowCount;
  }

  on<Name extends keyof Api.ClientEvents>(name: Name, listener: Api.Listener<Name>): () => void {
    return this.events.on(name, listener);
  }

  pause(): void {
    this.rounds.cancel('it is paused');
    this.connection.cancelUpload();
    this.gate.setPaused(true);
  }

  resume(): void {
    this.gate.setPaused(false);
  }

  async setData(data: Api.ClientData): Promise<void> {
    if (this.state.ended) throw new SteelyardError('This client takes no more rows: its part in the run has ended.');
    await this.learners.setData(data);
  }

  async predict(data: Api.PredictionData): Promise<Api.Prediction[]> {
    return this.learners.predict(await this.model.current(this.state.round), data);
  }

  async suspectRows(data: Api.ClientData, limit = 20): Promise<SuspectRow[]> {
    if (!(limit >= 1)) throw new SteelyardError(`The limit must be at least 1, not ${limit}.`);
    return this.learners.suspectRows({ ...(await this.model.current(this.state.round)), data, limit });
  }

  async fineTune(data?: Api.ClientData): Promise<Api.FineTuning> {
    await this.finished;
    if (!this.final) throw new SteelyardError('There is no final model to fine-tune: the client left before the end.');
    if (!(this.holdsBack && this.lastAnswer)) {
      this.events.emit(
        'note',
        'The run may have trained on the rows that evaluate the fine-tuned copy, which favours the final model. Join with "holdBack" to hold them out.',
      );
    }
    const { round, weights, threshold } = this.final;
    const { model, ...result } = await this.learners.fineTune({ weights, threshold }, data);
    this.model.receive({ round, ...model });
    return result;
  }

  async leave(): Promise<void> {
    await (this.state.ended ? this.learners.leave() : this.complete('stopped'));
  }

  private receive(message: CoordinatorMessage): void {
    switch (message.type) {
      case 'briefing':
        this.onBriefing(message).catch((error: unknown) => this.fail(error));
        break;
      case 'work':
        this.onWork(message.work).catch((error: unknown) => this.fail(error));
        break;
      case 'masking':
        this.onMasking(message).catch((error: unknown) => this.fail(error));
        break;
      case 'status':
        Object.assign(this.state, { round: message.round, rounds: message.rounds, coordinator: message });
        break;
      case 'receipt':
        this.onReceipt(message);
        break;
      case 'weight':
        this.setWeight(message);
        break;
      case 'model':
        this.model.receive(message);
        break;
      case 'file':
        this.host.receive(message);
        break;
      case 'finished':
        void this.onFinished(message);
    }
    this.update();
  }

  private async onFinished(message: Message<'finished'>): Promise<void> {
    if (this.final) return;
    this.final = message;
    this.connection.cancelUpload();
    this.state.round = message.round;
    this.model.receive(message);
    this.setWeight(message);
    if (message.wantsMetrics && this.gate.pauseReason === undefined) await this.reportMetrics(message);
    await this.complete('finished');
  }

  /** The run has succeeded whatever happens here, so a failure is only a note. */
  private async reportMetrics({ weights, threshold }: Message<'finished'>): Promise<void> {
    if (this.state.connection) this.state.connection.pendingWork = undefined;
    this.rounds.cancel('the run has finished');
    try {
      const metrics = await this.learners.evaluate({ weights, threshold });
      if (metrics === undefined || this.state.ended) return;
      const sent =
        this.shareMetrics &&
        this.learners.briefing?.task.privacy?.unit !== 'row' &&
        this.connection.send({ type: 'metrics', metrics: withoutLabelMetrics(metrics) }) > 0;
      this.events.emit('metrics', { metrics, sent });
    } catch (error) {
      if (!this.state.ended) this.events.emit('note', `The final model was not evaluated: ${messageOf(error)}`);
    }
  }

  private async onBriefing({ protocol, run, briefing: sent, modelDigest }: Message<'briefing'>): Promise<void> {
    if (!PROTOCOL_VERSIONS.includes(protocol)) {
      throw new SteelyardError(
        `The coordinator speaks protocol ${protocol}, which this release does not. Upgrade this client.`,
      );
    }
    const { secureAggregation } = sent.task;
    // Once it has masked, a later briefing cannot have its vectors unmasked.
    if ((this.needsMasking || this.masking) && !secureAggregation) {
      throw new SteelyardError(
        `This client requires secure aggregation, and the run has ${this.masking ? 'dropped it' : 'none'}.`,
      );
    }
    const model = sent.model ?? (modelDigest === this.modelDigest ? this.learners.briefing?.model : undefined);
    if (model === undefined) throw new SteelyardError('The coordinator sent a briefing without a model.');
    const briefing = { ...sent, model };
    this.modelDigest = modelDigest;
    this.protocol = protocol;
    this.known.told = { findings: [] };
    const connection: NonNullable<SessionState['connection']> = { prepared: false, ready: false };
    Object.assign(this.state, { connection, rounds: briefing.task.rounds, coordinator: undefined });
    if (run !== this.run || !deepEqual(briefing, this.learners.briefing)) this.startRun(run, briefing);
    this.host.resend();
    if (secureAggregation) {
      this.masking ??= this.openMasking();
      connection.masking = this.masking.then((masking) => masking.brief(secureAggregation));
      await connection.masking;
    }
    // The queue may hold a long round, for which the coordinator would wait only a grace period.
    const current = this.learners.briefing;
    if (this.preparedFor !== current)
      await this.learners.queue.add(() => (this.state.ended ? undefined : this.learners.withRows()));
    this.preparedFor = current;
    await this.gate.check();
    connection.prepared = true;
    this.update();
    if (!this.state.ended) this.admission.resolve();
  }

  private startRun(run: string, briefing: Briefing): void {
    // The owner agreed to one task. Others could drop the noise, or probe which encodings the rows fit.
    if (this.learners.briefing?.task.privacy)
      throw new SteelyardError('The task of this private run has changed. Join again to accept it.');
    this.run = run;
    this.rounds.cancel('the task has changed');
    this.model.clear();
    this.known.own = [];
    this.learners.brief(briefing, run);
  }

  private async onWork(given: Work): Promise<void> {
    const { connection } = this.state;
    if (connection === undefined) throw new SteelyardError('The coordinator sent work before its briefing.');
    // Newer work or a reconnection replaces this marker, and the answer is then no longer wanted.
    const request = {};
    connection.pendingWork = request;
    this.connection.cancelUpload(given.round);
    const isWanted = (): boolean => this.state.connection?.pendingWork === request && !this.state.ended;
    const masking = await connection.masking;
    const work = masking?.accept(given) ?? given;
    await this.gate.check();
    if (!isWanted()) return;
    const { pauseReason } = this.gate;
    let outcome = pauseReason === undefined ? await this.rounds.answer(this.run, work) : { declined: pauseReason };
    if ('reply' in outcome && !this.shareEvidence) outcome = { reply: await this.withhold(work, outcome.reply) };
    if (!isWanted()) return;
    outcome = masking?.keep(work, outcome) ?? outcome;
    const { round } = work;
    if ('reply' in outcome) {
      this.lastAnswer = {
        round,
        loss: outcome.reply.loss,
        bytesSent: this.connection.send(
          { type: 'reply', round, ...outcome },
          isQuantized(work) && this.protocol >= QUANTIZED_FROM_PROTOCOL,
        ),
      };
    } else {
      const reason = outcome.declined.slice(0, MAX_REASON_LENGTH);
      this.lastAnswer = { round, bytesSent: this.connection.send({ type: 'decline', round, reason }) };
    }
    connection.pendingWork = undefined;
    this.update();
  }

  private async onMasking(message: Message<'masking'>): Promise<void> {
    const { connection } = this.state;
    const body = await (await connection?.masking)?.answer(message);
    if (!body || this.state.connection !== connection) return;
    this.events.emit('masking', { round: message.round, bytesSent: this.connection.send({ ...message, body }) });
  }

  private onReceipt({ round, verdict, reason }: Message<'receipt'>): void {
    const answer = this.lastAnswer?.round === round ? this.lastAnswer : { bytesSent: 0 };
    if (this.state.connection?.pendingWork === undefined) this.rounds.cancel('the round is over');
    this.events.emit('round', { ...answer, round, verdict, reason: reason && printable(reason) });
  }

  /** The reply without what it says of the rows. */
  private async withhold(work: Work, reply: Reply): Promise<Reply> {
    const { rowEvidence, labelStatistics: _, ...rest } = reply;
    const encoding = this.learners.briefing?.encoding;
    if (rowEvidence && encoding) {
      const judging = await import('./own-findings.js').catch(() => undefined);
      this.known.own = judging?.ownFindings(encoding, work, reply, this.known.told.findings) ?? [];
    }
    return rest as Reply;
  }

  private setWeight({ round, weight, about }: Message<'weight' | 'finished'>): void {
    this.weight = weight;
    this.events.emit('weight', { round, weight });
    const current = this.known.update(round, about);
    if (current === undefined) return;
    this.findings = current.findings;
    this.events.emit('findings', { round, ...current });
  }

  private disconnected(reason: string): void {
    Object.assign(this.state, { connection: undefined, disconnectReason: reason });
    this.model.stopWaiting();
    this.update();
  }

  /** Sends `ready` to the coordinator and emits `status`, each only if it has changed. */
  private update(): void {
    const { connection } = this.state;
    const { pauseReason } = this.gate;
    if (connection?.prepared && connection.ready !== (pauseReason === undefined)) {
      connection.ready = !connection.ready;
      this.connection.send({
        type: 'ready',
        ready: connection.ready,
        strategy: this.learners.briefing?.task.strategy?.name,
      });
    }
    const status = statusOf(this.state, pauseReason);
    if (deepEqual(status, this.status)) return;
    this.status = status;
    this.events.emit('status', status);
  }

  private async complete(phase: 'finished' | 'stopped'): Promise<void> {
    if (this.state.ended) return;
    await this.shutDown(phase);
    this.admission.resolve();
    this.completion.resolve({ completed: phase === 'finished', rounds: this.state.round, weight: this.weight });
  }

  private fail(error: unknown): void {
    if (this.state.ended) return;
    void this.abort(error);
    this.events.emit('error', error instanceof Error ? error : new Error(String(error)));
  }

  private async abort(reason: unknown): Promise<void> {
    if (this.state.ended) return;
    await this.shutDown('stopped');
    this.admission.reject(reason);
    this.completion.reject(reason);
  }

  /** Resolves once training has stopped and no state is being written. */
  private async shutDown(phase: 'finished' | 'stopped'): Promise<void> {
    this.state.ended = phase;
    this.abortListener.abort();
    this.connection.close();
    this.gate.close();
    this.host.close();
    this.model.stopWaiting();
    this.rounds.cancel('it has left');
    this.update();
    await this.learners.close(phase === 'finished');
  }
}
