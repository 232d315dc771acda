import type { Logger } from 'pino';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import type { CoordinatorMessage } from '../../shared/protocol/messages.js';
import { DivergedError } from '../federation/divergence.js';
import { runRounds } from '../federation/driver.js';
import type { Federation, RoundRecord } from '../federation/federation.js';
import type { Round } from '../federation/round.js';
import { writeRunFiles } from '../run/folder.js';
import { type Summary, summarize } from '../run/summary.js';
import type { Store } from '../store/store.js';
import { Changes } from './changes.js';
import { Enrolment, REVOKED } from './enrolment.js';
import { farewell } from './farewell.js';
import { Ledger } from './ledger.js';
import { LiveRounds } from './live-rounds.js';
import type { Settings } from './options.js';
import { Outbox } from './outbox.js';
import { Reception } from './reception.js';
import type { RoundReport } from './reports.js';
import { Roster } from './roster.js';
import { storedResults } from './stored-results.js';
import type { LoadedRun } from './stored-run.js';
import type { TokenGuard } from './tokens.js';
import { progressOf } from './views.js';

/** After a restart clients are deep in their back-off, so they get this many graces. */
const RESTART_GRACES = 3;
/** Everyone hears of a new status this often at most, and less often in a crowd. */
const STATUS_EVERY_MS = 200;
const STATUS_MS_PER_CLIENT = 2;

/** What `finished` rejects with when the coordinator is closed first. */
export class StoppedError extends SteelyardError {
  override readonly name: string = 'StoppedError';
}

export interface CoordinatorParts {
  readonly loaded: LoadedRun;
  readonly federation: Federation;
  readonly store: Store;
  readonly guard: TokenGuard;
  readonly settings: Settings;
  readonly logger: Logger;
}

/** One run among real clients, from its first round to its farewell. Sockets reach it through `reception`. */
export class Coordinator {
  readonly run: string;
  readonly federation: Federation;
  readonly store: Store;
  readonly logger: Logger;
  readonly enrolment: Enrolment;
  readonly roster: Roster;
  readonly ledger: Ledger;
  readonly rounds: LiveRounds;
  readonly reception: Reception;
  readonly outbox = new Outbox();
  readonly roundObservers: ((report: RoundReport) => void)[] = [];
  private readonly stopping = new AbortController();
  readonly changes = new Changes(this.stopping.signal);
  /** The results are written. */
  over = false;
  private readonly out: string;
  readonly graceMs: number;
  private bytesBefore: { in: number; out: number } = { in: 0, out: 0 };
  private announcer: NodeJS.Timeout | undefined;

  constructor({ loaded, federation, store, guard, settings, logger }: CoordinatorParts) {
    this.run = loaded.row.id;
    this.federation = federation;
    this.store = store;
    this.logger = logger;
    this.out = settings.out;
    this.graceMs = 1000 * federation.setup.task.participation.graceSeconds;
    this.enrolment = new Enrolment(store, guard, settings);
    this.roster = new Roster(this.enrolment.clients, (id) => this.mayHaveLeft(id));
    this.ledger = new Ledger(store, federation, this.roster);
    this.rounds = new LiveRounds(federation, this.roster, this.outbox, this.changes, settings.minClients);
    this.rounds.paused = loaded.row.paused;
    this.reception = new Reception(this);
    const away = new Set(loaded.checkpoint?.away);
    const returning = federation.state.members.map(({ id }) => id).filter((id) => !away.has(id));
    this.roster.expectBack(returning, RESTART_GRACES * this.graceMs);
  }

  /** Runs the remaining rounds, writes the results and tells the clients. */
  async conduct(): Promise<Summary> {
    const { federation } = this;
    const wasFinished = federation.finished;
    this.announce('');
    try {
      await runRounds(federation, this.rounds, (record, round) => this.commit(record, round), this.stopping.signal);
      const summary = await summarize(federation);
      await writeRunFiles(this.out, storedResults(this, summary));
      this.logger.info({ rounds: summary.rounds }, 'run finished');
      this.over = true;
      clearTimeout(this.announcer);
      await farewell(this, wasFinished);
      return summary;
    } catch (error) {
      if (!(error instanceof StoppedError)) this.logger.error({ reason: messageOf(error) }, 'run failed');
      // After any other failure the same command can go on, so clients are left to keep trying.
      if (error instanceof DivergedError) {
        const refusal = { code: 'failed', message: `The run diverged in round ${error.round}.`, retry: false };
        for (const { link } of this.roster.all()) link?.dismiss(refusal);
      }
      throw error;
    } finally {
      clearTimeout(this.announcer);
    }
  }

  /** Ends `conduct` with `reason`, at once or after the commit that is under way. */
  stop(reason: unknown): void {
    this.stopping.abort(reason);
  }

  setPaused(paused: boolean): void {
    this.store.updateRun({ paused });
    this.rounds.paused = paused;
    this.logger.info(paused ? 'run paused' : 'run resumed');
  }

  /** False where there is no such client. Its weight goes to the others before the next round. */
  revoke(id: string): boolean {
    const client = this.enrolment.clients.get(id);
    if (client === undefined) return false;
    this.enrolment.revoke(client);
    this.roster.expel(id);
    this.rounds.dismiss(id, 'absent', 'it was revoked');
    const presence = this.roster.of(id);
    presence.link?.dismiss(REVOKED);
    presence.unlink(0);
    this.logger.info({ client: id }, 'client revoked');
    return true;
  }

  mayHaveLeft(id: string): void {
    if (!this.roster.of(id).drawable) this.rounds.dismiss(id, 'absent', 'it left');
    this.changes.notify();
  }

  statusMessage(): CoordinatorMessage {
    const { phase, round, rounds, awaiting } = progressOf(this, 'client');
    return { type: 'status', phase: phase === 'finished' ? 'training' : phase, round, rounds, awaiting };
  }

  private commit(record: RoundRecord, round: Round): void {
    const { opened, settled } = this.rounds.times;
    const bytes = { in: this.reception.bytesIn, out: this.outbox.bytesOut };
    const report = this.ledger.commit(record, round, {
      bytesIn: bytes.in - this.bytesBefore.in,
      bytesOut: bytes.out - this.bytesBefore.out,
      collectMs: Math.round(10 * (settled - opened)) / 10,
      updateMs: Math.round(10 * (performance.now() - settled)) / 10,
    });
    this.bytesBefore = bytes;
    for (const id of round.work.keys()) {
      const { link } = this.roster.of(id);
      if (link) this.outbox.send(link, { type: 'weight', round: report.round, weight: this.ledger.weightOf(id) });
    }
    this.logger.info(report, 'round committed');
    for (const observer of this.roundObservers) observer(report);
  }

  private announce(last: string): void {
    const message = this.statusMessage();
    const key = JSON.stringify(message);
    let listeners = 0;
    for (const { link } of this.roster.all()) {
      if (link === undefined) continue;
      listeners++;
      if (key !== last) this.outbox.send(link, message);
    }
    const pause = Math.max(STATUS_EVERY_MS, STATUS_MS_PER_CLIENT * listeners);
    this.announcer = setTimeout(() => this.announce(key), pause);
  }
}
