import { SteelyardError } from '../../shared/errors.js';
import { PROTOCOL_VERSIONS, QUANTIZED_FROM_PROTOCOL } from '../../shared/protocol/handshake.js';
import { type CoordinatorMessage, MAX_REASON_LENGTH } from '../../shared/protocol/messages.js';
import type { Briefing, Work } from '../../shared/round/work.js';
import { printable } from '../../shared/text.js';
import type * as Api from '../api.js';
import type { Platform } from '../platform.js';
import type { Identity } from '../state/identity.js';
import type { TrackedState } from '../state/tracked.js';
import { Workbench } from '../training/workbench.js';
import { isExposed } from './address.js';
import { Consent } from './consent.js';
import { Emitter } from './emitter.js';
import { LatestModel } from './latest-model.js';
import { Link } from './link.js';
import { Rounds } from './rounds.js';
import { sameData } from './same-data.js';
import { type Situation, statusOf } from './status.js';
import { type Deferred, deferred } from './waits.js';

export interface SessionParts {
  readonly options: Api.JoinOptions;
  readonly address: URL;
  readonly platform: Platform;
  readonly identity: Identity;
  readonly tracked: TrackedState;
}

type Message<Type extends CoordinatorMessage['type']> = Extract<CoordinatorMessage, { type: Type }>;

/** One client's conversation with the coordinator. It knows neither where training runs nor where state is kept. */
export class Session implements Api.Client {
  readonly id: string;
  status: Api.Status = { phase: 'stopped', round: 0, rounds: 0 };
  weight: number | undefined;

  private readonly admission: Deferred<void> = deferred();
  private readonly ending: Deferred<Api.ClientResult> = deferred();
  private readonly events: Emitter;
  private readonly bench: Workbench;
  private readonly rounds: Rounds;
  private readonly consent: Consent;
  private readonly link: Link;
  private protocol = 0;
  private readonly model = new LatestModel(() => this.link.send({ type: 'get-model' }) > 0);
  private readonly listening = new AbortController();
  private readonly now: Situation = { round: 0, rounds: 0 };
  private run = '';
  private lastAnswer: Pick<Api.RoundReport, 'round' | 'loss' | 'bytesSent'> | undefined;

  constructor({ options, address, platform, identity, tracked }: SessionParts) {
    const { token, signal, offlineTimeoutMs } = options;
    this.id = identity.id;
    this.events = new Emitter(options.on);
    this.bench = new Workbench(platform, options, (note) => this.events.emit('note', note));
    this.rounds = new Rounds(identity.id, this.bench, tracked, this.events);
    this.consent = new Consent(
      options.mayTrain,
      () => this.update(),
      (error) => this.events.emit('error', error),
    );
    this.link = new Link({
      address,
      credentials: { protocols: [...PROTOCOL_VERSIONS], ...identity, token: token?.trim() || undefined },
      socketOptions: platform.socketOptions,
      offlineTimeoutMs,
      onMessage: (message) => this.receive(message),
      onDown: (reason) => this.disconnected(reason),
      onFatal: (error) => this.fail(error),
    });
    signal?.addEventListener('abort', () => this.abort(signal.reason), { signal: this.listening.signal });
    if (isExposed(address))
      this.events.emit('note', `${address} is not encrypted: others on the network can read along.`);
    this.update();
  }

  /** Resolves once the coordinator has admitted this client and its rows fit the task, or the run is over. */
  get joined(): Promise<void> {
    return this.admission.promise;
  }

  get finished(): Promise<Api.ClientResult> {
    return this.ending.promise;
  }

  get rows(): number {
    return this.bench.rowCount;
  }

  on<Name extends keyof Api.ClientEvents>(name: Name, listener: Api.Listener<Name>): () => void {
    return this.events.on(name, listener);
  }

  pause(): void {
    this.rounds.drop('it is paused');
    this.consent.setPaused(true);
  }

  resume(): void {
    this.consent.setPaused(false);
  }

  async setData(data: Api.ClientData): Promise<void> {
    if (this.now.ended) throw new SteelyardError('This client takes no more rows: its part in the run has ended.');
    await this.bench.setData(data);
  }

  async predict(data: Api.PredictionData): Promise<Api.Prediction[]> {
    return this.bench.predict(await this.model.current(this.now.round), data);
  }

  async leave(): Promise<void> {
    await (this.now.ended ? this.bench.release() : this.complete('stopped'));
  }

  private receive(message: CoordinatorMessage): void {
    switch (message.type) {
      case 'briefing':
        this.prepare(message).catch((error: unknown) => this.fail(error));
        break;
      case 'work':
        this.work(message.work).catch((error: unknown) => this.fail(error));
        break;
      case 'status':
        Object.assign(this.now, { round: message.round, rounds: message.rounds, coordinator: message });
        break;
      case 'receipt':
        this.report(message);
        break;
      case 'weight':
        this.setWeight(message);
        break;
      case 'model':
        this.model.receive(message);
        break;
      case 'finished':
        this.now.round = message.round;
        this.model.receive(message);
        this.setWeight(message);
        void this.complete('finished');
    }
    this.update();
  }

  private async prepare({ protocol, run, briefing }: Message<'briefing'>): Promise<void> {
    if (!PROTOCOL_VERSIONS.includes(protocol)) {
      throw new SteelyardError(`The coordinator speaks protocol ${protocol}, which this release does not. Upgrade it.`);
    }
    this.protocol = protocol;
    const connection: NonNullable<Situation['connection']> = { prepared: false, ready: false };
    Object.assign(this.now, { connection, rounds: briefing.task.rounds, coordinator: undefined });
    if (run !== this.run || !sameData(briefing, this.bench.briefing)) this.begin(run, briefing);
    await this.bench.queue.add(() => (this.now.ended ? undefined : this.bench.withRows()));
    await this.consent.ask();
    connection.prepared = true;
    this.update();
    if (!this.now.ended) this.admission.resolve();
  }

  private begin(run: string, briefing: Briefing): void {
    this.run = run;
    this.rounds.drop('the task has changed');
    this.model.forget();
    this.bench.brief(briefing);
  }

  private async work(work: Work): Promise<void> {
    const { connection } = this.now;
    if (connection === undefined) throw new SteelyardError('The coordinator sent work before its briefing.');
    const ticket = {};
    connection.working = ticket;
    const isWanted = (): boolean => this.now.connection?.working === ticket && !this.now.ended;
    await this.consent.ask();
    if (!isWanted()) return;
    const { obstacle } = this.consent;
    const outcome = obstacle === undefined ? await this.rounds.answer(this.run, work) : { declined: obstacle };
    if (!isWanted()) return;
    const { round } = work;
    if ('reply' in outcome) {
      this.lastAnswer = {
        round,
        loss: outcome.reply.loss,
        bytesSent: this.link.send(
          { type: 'reply', round, ...outcome },
          work.bits !== undefined && this.protocol >= QUANTIZED_FROM_PROTOCOL,
        ),
      };
    } else {
      const reason = outcome.declined.slice(0, MAX_REASON_LENGTH);
      this.lastAnswer = { round, bytesSent: this.link.send({ type: 'decline', round, reason }) };
    }
    connection.working = undefined;
    this.update();
  }

  private report({ round, verdict, reason }: Message<'receipt'>): void {
    const answer = this.lastAnswer?.round === round ? this.lastAnswer : { bytesSent: 0 };
    if (this.now.connection?.working === undefined) this.rounds.drop('the round is over');
    this.events.emit('round', { ...answer, round, verdict, reason: reason && printable(reason) });
  }

  private setWeight({ round, weight }: Api.ClientEvents['weight']): void {
    this.weight = weight;
    this.events.emit('weight', { round, weight });
  }

  private disconnected(reason: string): void {
    Object.assign(this.now, { connection: undefined, outage: reason });
    this.model.stopWaiting();
    this.update();
  }

  /** Tells the coordinator and the application whatever has changed for them. */
  private update(): void {
    const { connection } = this.now;
    const { obstacle } = this.consent;
    if (connection?.prepared && connection.ready !== (obstacle === undefined)) {
      connection.ready = !connection.ready;
      this.link.send({ type: 'ready', ready: connection.ready });
    }
    const status = statusOf(this.now, obstacle);
    if (sameData(status, this.status)) return;
    this.status = status;
    this.events.emit('status', status);
  }

  private async complete(phase: 'finished' | 'stopped'): Promise<void> {
    if (this.now.ended) return;
    await this.shutDown(phase);
    this.admission.resolve();
    this.ending.resolve({ completed: phase === 'finished', rounds: this.now.round, weight: this.weight });
  }

  private fail(error: unknown): void {
    if (this.now.ended) return;
    void this.abort(error);
    this.events.emit('error', error instanceof Error ? error : new Error(String(error)));
  }

  private async abort(reason: unknown): Promise<void> {
    if (this.now.ended) return;
    await this.shutDown('stopped');
    this.admission.reject(reason);
    this.ending.reject(reason);
  }

  /** When it resolves, nothing is trained and no state is being written. */
  private async shutDown(phase: 'finished' | 'stopped'): Promise<void> {
    this.now.ended = phase;
    this.listening.abort();
    this.link.close();
    this.consent.close();
    this.model.stopWaiting();
    this.rounds.drop('it has left');
    this.update();
    await this.bench.close(phase === 'finished');
  }
}
