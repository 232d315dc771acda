import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { checkOwnLoss } from '../../shared/model/own-loss.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { Federation } from '../federation/federation.js';
import type { Exchange } from '../gateways/exchange.js';
import { createApp } from '../http/app.js';
import { listen } from '../http/listen.js';
import { checkWritable, STORE_FILE } from '../run/folder.js';
import type { Summary } from '../run/summary.js';
import { openSockets } from '../sockets/sockets.js';
import { Store } from '../store/store.js';
import { Coordinator, StoppedError } from './coordinator.js';
import { openLog } from './log.js';
import { type ServeOptions, type Settings, settingsOf } from './options.js';
import type { RunStatus } from './reports.js';
import { type LoadedRun, newRun, resumedRun } from './stored-run.js';
import { TokenGuard } from './tokens.js';
import { statusOf } from './views.js';
import { yieldingNetwork } from './yielding-network.js';

export interface CoordinatorHandle {
  readonly url: string;
  /** What clients enrol with. */
  readonly token: string;
  /** What opens the API and the dashboard. */
  readonly operatorToken: string;
  /** Resolves once the results are written and the clients told. Rejects with a `StoppedError` on an earlier `close`. */
  readonly finished: Promise<Summary>;
  status(): RunStatus;
  /** Takes effect when the open round has closed, and outlasts a restart. */
  pause(): void;
  resume(): void;
  /** False where there is no such client. */
  revoke(id: string): boolean;
  /** Frees the port and the run folder. Completed rounds are kept, and clients keep trying. */
  close(): Promise<void>;
}

interface Opened {
  readonly handle: CoordinatorHandle;
  readonly coordinator: Coordinator;
}

type Undo = () => void | Promise<void>;

/**
 * Starts a coordinator, or resumes the run in `out`. Resolves once it listens.
 *
 * @example
 * const coordinator = await serve({ validation: 'validation.csv', label: 'class' }, { out: 'run', minClients: 4 });
 * console.log(coordinator.url, coordinator.token);
 * const summary = await coordinator.finished;
 */
export async function serve(input: TaskInput, options: ServeOptions = {}): Promise<CoordinatorHandle> {
  return (await openCoordinator(input, options)).handle;
}

/** `serve`, with the coordinator's insides for benchmarks. */
export async function openCoordinator(input: TaskInput, options: ServeOptions): Promise<Opened> {
  const undos: Undo[] = [];
  let released: Promise<void> | undefined;
  const release = (): Promise<void> => {
    released ??= undos.reduceRight((earlier: Promise<void>, undo) => earlier.then(undo), Promise.resolve());
    return released;
  };
  try {
    return await start(input, options, undos, release);
  } catch (error) {
    await release();
    throw error;
  }
}

/** The Redis libraries are loaded only here. */
async function openExchange(
  { redis, channel }: Settings,
  { setup, row }: LoadedRun,
  { onNote }: ServeOptions,
): Promise<Exchange | undefined> {
  if (redis === undefined) return undefined;
  const { Exchange } = await import('../gateways/exchange.js');
  return Exchange.open(redis, channel, setup.task, row.id, onNote);
}

async function start(input: TaskInput, options: ServeOptions, undos: Undo[], release: Undo): Promise<Opened> {
  const task = resolveTask(input);
  const settings = settingsOf(options);
  const { validationLoss } = options;
  checkOwnLoss(task.objective.name, validationLoss, 'the "validationLoss" of serve');
  const { out } = settings;
  await checkWritable(out);
  // A new run's files are read first, so that a mistake in them leaves no folder behind.
  const fresh = existsSync(join(out, STORE_FILE)) ? undefined : await newRun(task, options);
  if (fresh) undos.push(() => fresh.setup.network.dispose());
  const store = await Store.open(out);
  undos.push(() => store.close());
  const loaded = fresh && !store.run() ? fresh : await resumedRun(store, out, task, options);
  if (loaded !== fresh) undos.push(() => loaded.setup.network.dispose());

  const setup = { ...loaded.setup, network: yieldingNetwork(loaded.setup.network), validationLoss };
  const federation = await Federation.create(setup, loaded.checkpoint?.state);
  const { logger, close: closeLog } = openLog(settings);
  undos.push(closeLog);
  const listener = await listen(settings);
  undos.push(() => listener.close());

  const exchange = await openExchange(settings, loaded, options);
  undos.push(() => exchange?.close());

  loaded.record(store);
  const guard = new TokenGuard(store, 'enrolment', settings.token);
  const operator = new TokenGuard(store, 'operator', settings.operatorToken);
  const coordinator = new Coordinator({ loaded, federation, store, guard, settings, logger });
  if (options.onRound) coordinator.roundObservers.push(options.onRound);
  listener.answerWith(createApp(coordinator, operator, settings));
  exchange?.serve(coordinator, settings.origins);
  const sockets = openSockets(listener.server, coordinator.reception, settings);
  undos.push(async () => {
    await sockets.close();
    // Before the timers are cleared, since the gateways' clients start graces as they go.
    await exchange?.close();
    for (const presence of coordinator.roster.all()) presence.clearTimers();
  });
  logger.info({ run: coordinator.run, url: listener.url, round: federation.state.round }, 'listening');

  const finished = coordinator.conduct().then(
    async (summary) => {
      if (!settings.stay) await release();
      return summary;
    },
    async (error: unknown) => {
      await release();
      throw error;
    },
  );
  // A caller that only ever closes the handle should not meet an unhandled rejection.
  const settled = finished.catch(() => {});
  const handle: CoordinatorHandle = {
    url: listener.url,
    token: guard.token,
    operatorToken: operator.token,
    finished,
    status: () => statusOf(coordinator),
    pause: () => coordinator.setPaused(true),
    resume: () => coordinator.setPaused(false),
    revoke: (id) => coordinator.revoke(id),
    async close() {
      coordinator.stop(new StoppedError('The coordinator was closed before its last round.'));
      await settled;
      await release();
    },
  };
  return { handle, coordinator };
}
