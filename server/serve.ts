import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SteelyardError } from '../shared/errors.js';
import { resolveTask, type TaskInput } from '../shared/task/task.js';
import { checkOwnLoss } from '../shared/training/own-loss.js';
import type { RunStatus } from './api-types.js';
import { TokenGuard } from './coordinator/admission/tokens.js';
import { Coordinator, StoppedError } from './coordinator/coordinator.js';
import { createRun, type LoadedRun, resumeRun } from './coordinator/resume/load-run.js';
import { yieldingNetwork } from './coordinator/rounds/yielding-network.js';
import { type Clock, systemClock } from './coordinator/time/clock.js';
import { Federation } from './federation/federation.js';
import type { Summary, UnfinishedRun } from './federation/summary.js';
import type { GatewayManager } from './gateways/gateway-manager.js';
import { createApp } from './http/app.js';
import { listen } from './http/listen.js';
import { openLog } from './log.js';
import { parseServeOptions, type ServeOptions, type ServeSettings } from './options.js';
import { encoderRunFiles } from './run/encoder/run-encoder.js';
import { checkWritable, STORE_FILE, writeRunFiles } from './run/folder.js';
import { withPhotoDefaults } from './run/photos.js';
import { openSocketServer } from './sockets/socket-server.js';
import { Spool } from './sockets/spool.js';
import { RunStore } from './store/run-store.js';

export interface CoordinatorHandle {
  readonly url: string;
  /** The token that clients enrol with. */
  readonly token: string;
  /** The token for the API and the dashboard. */
  readonly operatorToken: string;
  /** Resolves once the results are written and the clients told. Rejects with a `StoppedError` on an earlier `close`. */
  readonly finished: Promise<Summary>;
  status(): RunStatus;
  /** Takes effect when the open round has closed, and outlasts a restart. */
  pause(): void;
  resume(): void;
  /** Returns false if there is no such client. */
  revoke(id: string): boolean;
  /** Frees the port and the run folder. Completed rounds are kept, and clients keep trying. */
  close(): Promise<void>;
  /** As `close`, but first exports the model of the completed rounds, unless there are none or the run has finished. */
  interrupt(): Promise<UnfinishedRun | undefined>;
}

interface OpenedCoordinator {
  readonly handle: CoordinatorHandle;
  readonly coordinator: Coordinator;
  readonly spool: Spool;
}

/** Frees resources in the reverse order of their acquisition, and only once. */
class CleanupStack {
  private readonly cleanups: (() => void | Promise<void>)[] = [];
  private done: Promise<void> | undefined;

  push(cleanup: () => void | Promise<void>): void {
    this.cleanups.push(cleanup);
  }

  run(): Promise<void> {
    this.done ??= this.cleanups.reduceRight((earlier: Promise<void>, next) => earlier.then(next), Promise.resolve());
    return this.done;
  }
}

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

interface ScaledLimits {
  readonly pingTimeoutMs?: number;
  readonly spoolMemoryBytes?: number;
}

/** `serve`, for tests and benchmarks, which need the coordinator itself, or a clock or limits of their own. */
export async function openCoordinator(
  input: TaskInput,
  options: ServeOptions,
  clock: Clock = systemClock,
  limits: ScaledLimits = {},
): Promise<OpenedCoordinator> {
  const cleanups = new CleanupStack();
  try {
    return await startCoordinator(input, options, clock, cleanups, limits);
  } catch (error) {
    await cleanups.run();
    throw error;
  }
}

/** The Redis libraries are loaded only here. */
async function openGatewayManager(
  { redis, channel }: ServeSettings,
  { context, row }: LoadedRun,
  { onNote }: ServeOptions,
): Promise<GatewayManager | undefined> {
  if (redis === undefined) return undefined;
  const { GatewayManager } = await import('./gateways/gateway-manager.js');
  return GatewayManager.open(redis, channel, context.task, row.id, onNote);
}

async function startCoordinator(
  input: TaskInput,
  options: ServeOptions,
  clock: Clock,
  cleanups: CleanupStack,
  limits: ScaledLimits,
): Promise<OpenedCoordinator> {
  const task = resolveTask(withPhotoDefaults(input));
  const settings = parseServeOptions(options);
  const { validationLoss } = options;
  checkOwnLoss(task.objective.name, validationLoss, 'the "validationLoss" of serve');
  if (settings.redis !== undefined && task.participation.buffer !== undefined) {
    throw new SteelyardError(
      '"participation.buffer" cannot go with gateways, which keep replies for one round only. Serve it without --redis.',
    );
  }
  const { out } = settings;
  await checkWritable(out);
  // A new run's files are read first, so that a mistake in them leaves no folder behind.
  const newRun = existsSync(join(out, STORE_FILE)) ? undefined : await createRun(task, options);
  if (newRun) cleanups.push(() => newRun.context.network.dispose());
  const store = await RunStore.open(out);
  cleanups.push(() => store.close());
  const loaded = newRun && !store.run() ? newRun : await resumeRun(store, out, task, options);
  if (loaded !== newRun) cleanups.push(() => loaded.context.network.dispose());

  const context = {
    ...loaded.context,
    network: yieldingNetwork(loaded.context.network),
    validationLoss,
    onNote: options.onNote,
  };
  const federation = await Federation.create(context, loaded.checkpoint?.state, store.clients().byId);
  const { logger, close: closeLog } = openLog(settings);
  cleanups.push(closeLog);
  const listener = await listen(settings);
  cleanups.push(() => listener.close());

  const gateways = await openGatewayManager(settings, loaded, options);
  cleanups.push(() => gateways?.close());

  context.encoder?.release();
  // A resumed run reads the encoder from here, so it needs no hub.
  if (context.encoder && !store.run()) await writeRunFiles(out, encoderRunFiles(context.encoderFiles));
  loaded.save(store);
  const enrolmentGuard = new TokenGuard(store, 'enrolment', settings.token, clock);
  const operatorGuard = new TokenGuard(store, 'operator', settings.operatorToken, clock);
  const coordinator = new Coordinator({ loaded, federation, store, enrolmentGuard, settings, logger, clock });
  if (options.onRound) coordinator.roundObservers.push(options.onRound);
  listener.mount(createApp(coordinator, operatorGuard, settings));
  gateways?.attach(coordinator, settings.origins);
  const spool = new Spool(settings.out, limits.spoolMemoryBytes);
  const sockets = openSocketServer(listener.server, coordinator.handler, settings, clock, spool, limits.pingTimeoutMs);
  cleanups.push(async () => {
    await sockets.close();
    await gateways?.close();
    coordinator.clearTimers();
  });
  logger.info({ run: coordinator.runId, url: listener.url, round: federation.state.round }, 'listening');

  let interrupted = false;
  let unfinished: UnfinishedRun | undefined;
  const finished = coordinator.run().then(
    async (summary) => {
      if (!settings.stay) await cleanups.run();
      return summary;
    },
    async (error: unknown) => {
      try {
        if (interrupted && error instanceof StoppedError) unfinished = await coordinator.exportUnfinished();
      } finally {
        await cleanups.run();
      }
      throw error;
    },
  );
  // A caller that only ever closes the handle must not get an unhandled rejection.
  const settled = finished.catch(() => {});
  const handle: CoordinatorHandle = {
    url: listener.url,
    token: enrolmentGuard.token,
    operatorToken: operatorGuard.token,
    finished,
    status: () => coordinator.monitor.status(),
    pause: () => coordinator.setPaused(true),
    resume: () => coordinator.setPaused(false),
    revoke: (id) => coordinator.revoke(id),
    async close() {
      coordinator.stop(new StoppedError('The coordinator was closed before its last round.'));
      await settled;
      await cleanups.run();
    },
    async interrupt() {
      interrupted = true;
      await handle.close();
      return unfinished;
    },
  };
  return { handle, coordinator, spool };
}
