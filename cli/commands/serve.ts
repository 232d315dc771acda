import { Command } from 'commander';
import type { RunStatus } from '../../server/api-types.js';
import type { UnfinishedRun } from '../../server/federation/summary.js';
import type { CoordinatorHandle } from '../../server/serve.js';
import { describeBudget } from '../../shared/privacy/wording.js';
import { describeMasking } from '../../shared/secure-aggregation/wording.js';
import { printable, quotedList } from '../../shared/text.js';
import {
  addListenerFlags,
  addTaskFlags,
  collect,
  type ListenerFlags,
  redisOption,
  type TaskFlags,
  taskOverrides,
  tlsOf,
  wholeNumber,
} from '../flags.js';
import { onInterrupt } from '../interrupt.js';
import { encodingProgress, Progress } from '../output/progress.js';
import { printSummary, printUnfinished, progressMetric, spentSuffix } from '../output/summary.js';
import { notePrinter, printStatus } from '../output/terminal.js';

const DEFAULT_OUT = 'runs/serve';
const STATUS_POLL_MS = 250;
/** An open round is worth a line only once it has taken this long. */
const SLOW_ROUND_MS = 5000;

interface Flags extends TaskFlags, ListenerFlags {
  readonly redis?: string;
  readonly minClients?: number;
  readonly allowOrigin?: string[];
  readonly maxClients?: number;
  readonly enrolmentsPerMinute?: number;
  readonly log?: string;
  readonly stay?: boolean;
}

function waitingMessage({ phase, round, awaiting, awaited }: RunStatus, stalledMs: number): string | undefined {
  if (phase === 'finished') return 'The run is finished. Telling its clients.';
  if (phase !== 'training') return `${phase}: ${awaiting}`;
  if (stalledMs < SLOW_ROUND_MS || awaited.length === 0) return undefined;
  return `round ${round + 1}: ${awaiting}; waiting for ${quotedList(awaited, 3)}`;
}

/** Says what holds the run up, whenever that changes. */
function reportWaits(coordinator: CoordinatorHandle, progress: Progress): NodeJS.Timeout {
  let lastLine: string | undefined;
  let since = { round: -1, time: 0 };
  const poll = (): void => {
    const status = coordinator.status();
    if (status.round !== since.round) since = { round: status.round, time: performance.now() };
    const line = waitingMessage(status, performance.now() - since.time);
    if (line === undefined || line === lastLine) return;
    lastLine = line;
    progress.stop();
    printStatus(line);
  };
  return setInterval(poll, STATUS_POLL_MS);
}

function printStartup(coordinator: CoordinatorHandle, flags: Flags, out: string): void {
  const { round, rounds, privacy, secureAggregation } = coordinator.status();
  printStatus(`Listening on ${coordinator.url}`);
  if (!process.env.STEELYARD_TOKEN) printStatus(`Clients enrol with STEELYARD_TOKEN=${coordinator.token}`);
  if (!process.env.STEELYARD_OPERATOR_TOKEN) {
    printStatus(`The dashboard and API open with STEELYARD_OPERATOR_TOKEN=${coordinator.operatorToken}`);
  }
  if (privacy) printStatus(`The privacy budget is ${describeBudget({ ...privacy, epsilon: privacy.budget })}.`);
  if (secureAggregation) printStatus(`Secure aggregation: this process sees ${describeMasking(secureAggregation)}.`);
  if (round > 0) printStatus(`Resuming ${printable(out)} after round ${round} of ${rounds}.`);
  if (!/^(127\..*|::1|localhost)$/.test(flags.host ?? '::1') && !flags.tlsCert && !flags.trustProxy) {
    printStatus('note: Without TLS, tokens and updates cross the network in the clear. Give --tls-cert and --tls-key.');
  }
}

async function run(taskPath: string | undefined, flags: Flags): Promise<void> {
  const { loadTask, serve, StoppedError } = await import('../../server/index.js');
  const { port, host, minClients, maxClients, maxConnections, enrolmentsPerMinute, log, stay } = flags;
  const { out = DEFAULT_OUT, redis, channel } = flags;
  const task = await loadTask(taskPath, taskOverrides(flags), flags.classes);
  const progress = new Progress('round');
  const coordinator: CoordinatorHandle = await serve(task, {
    ...{ out, port, host, minClients, maxClients, maxConnections, enrolmentsPerMinute, log, stay },
    token: process.env.STEELYARD_TOKEN || undefined,
    operatorToken: process.env.STEELYARD_OPERATOR_TOKEN || undefined,
    redis,
    channel,
    tls: tlsOf(flags),
    trustProxy: flags.proxyHops ?? flags.trustProxy,
    origins: flags.allowOrigin,
    onNote: notePrinter(),
    onEncoding: encodingProgress(),
    onRound: ({ round, validation }) =>
      progress.update(
        round,
        rounds,
        progressMetric(task, validation) + spentSuffix(task.privacy && coordinator.status().privacy),
      ),
  });
  const { rounds } = coordinator.status();
  let interruption: Promise<UnfinishedRun | undefined> | undefined;
  onInterrupt(() => {
    interruption = coordinator.interrupt();
  });
  printStartup(coordinator, flags, out);
  const waitReports = reportWaits(coordinator, progress);
  try {
    const summary = await coordinator.finished.finally(() => {
      clearInterval(waitReports);
      progress.stop();
    });
    printSummary(summary, out, flags.json);
  } catch (error) {
    if (!(error instanceof StoppedError)) throw error;
    const unfinished = await interruption;
    if (unfinished) printUnfinished(unfinished, task, out);
    printStatus(`Stopped after round ${coordinator.status().round} of ${rounds}. The same command resumes the run.`);
  }
}

export function serveCommand(): Command {
  const count = wholeNumber(1);
  const command = new Command('serve')
    .description('coordinate a run among real clients; the same command resumes it')
    .option('--min-clients <n>', 'clients that the first round waits for (default: 2)', count);
  return addListenerFlags(addTaskFlags(command, DEFAULT_OUT), 8080)
    .addOption(redisOption('take clients from `steelyard gateway` processes too, through this Redis'))
    .option('--allow-origin <origin>', 'let pages of another origin connect; may be repeated', collect)
    .option('--max-clients <n>', 'most enrolments, revoked ones included (default: 10000)', count)
    .option('--enrolments-per-minute <n>', 'beyond this, clients are told to try again (default: 3000)', count)
    .option('--log <file>', 'where JSON log lines go; - for stderr (default: coordinator.log in the run folder)')
    .option('--stay', 'keep the dashboard and API up after the last round')
    .addHelpText('after', '\nTokens come from STEELYARD_TOKEN and STEELYARD_OPERATOR_TOKEN, and are made if unset.')
    .action(run);
}
