import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join as joinPath } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import type { Client, ClientEvents, Listeners } from '../../client-sdk/api.js';
import { checkWritable, STORE_FILE, writeRunFiles } from '../../server/run/folder.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { fileError } from '../../shared/files.js';
import { clearedSentence } from '../../shared/findings/finding.js';
import { describeBudget } from '../../shared/privacy/wording.js';
import { printable, quoted } from '../../shared/text.js';
import { addEngineFlags, type ModuleFlags, moduleOption, wholeNumber } from '../flags.js';
import { encodingProgress, Progress, transferProgress } from '../output/progress.js';
import { labelLines, metricsLine, spentSuffix } from '../output/summary.js';
import { notePrinter, print, printStatus, table } from '../output/terminal.js';

interface Flags extends EngineOptions, ModuleFlags {
  readonly data: string;
  readonly id?: string;
  readonly state?: string;
  readonly ca?: string;
  readonly shareMetrics: boolean;
  readonly shareEvidence: boolean;
  readonly requireSecureAggregation?: boolean;
  readonly suspectRows?: number;
  readonly fineTune?: string;
  readonly holdBack?: number;
  readonly maxEpsilon?: number;
  readonly maxDelta?: number;
}

/** A wait is told once it has lasted this long: every round has a short one. */
const NOTABLE_WAIT_MS = 500;
const NOTABLE_BREAK_MS = 3000;

async function readCertificates(path: string): Promise<string> {
  const text = await readFile(path, 'utf8').catch((error: unknown) => Promise.reject(fileError('read', path, error)));
  if (text.includes('CERTIFICATE-----')) return text;
  throw new SteelyardError(`${printable(path)} holds no PEM certificate.`);
}

/** Whether any reply has counted since this command started, and why the latest did not. */
interface Receipts {
  anyCounted: boolean;
  reason?: string;
  privacy?: ClientEvents['privacy'];
}

function terminalListeners(progress: Progress, receipts: Receipts): Listeners {
  const tellNote = notePrinter();
  let weight = '';
  let lastLine = '';
  let lastSetback = '';
  let lastKinds = '';
  let waiting: NodeJS.Timeout | undefined;
  let isTransferring = false;
  let isQuiet = false;
  const transfer = transferProgress(() => progress.stop());
  const say = (line: string): void => {
    if (line === lastLine) return;
    lastLine = line;
    progress.stop();
    transfer.stop();
    printStatus(line);
  };
  const sayOutage = (line: string): void => {
    isQuiet = false;
    say(line);
  };
  return {
    status: ({ phase, detail, round, rounds }) => {
      clearTimeout(waiting);
      if (phase === 'connecting' && detail) {
        const line = `Cannot reach the coordinator (${detail}). Trying again.`;
        // A long transfer may take many connections, and a break that is soon mended is no news.
        isQuiet = isTransferring;
        if (isQuiet) waiting = setTimeout(sayOutage, NOTABLE_BREAK_MS, line);
        else say(line);
      } else if (phase === 'preparing' && !isQuiet) say('Connected.');
      else if (phase === 'waiting' && detail) waiting = setTimeout(say, NOTABLE_WAIT_MS, `Waiting: ${detail}.`);
      if (round > 0 && !isTransferring && (phase === 'training' || phase === 'waiting'))
        progress.update(round, rounds, `${weight}${spentSuffix(receipts.privacy)}`);
    },
    encoding: encodingProgress(),
    transfer: (event) => {
      if (event.kind === 'file') return;
      clearTimeout(waiting);
      isTransferring = event.done < event.total && !event.cancelled;
      transfer.update(event);
    },
    weight: (event) => {
      weight = `weight ${event.weight.toFixed(4)}`;
    },
    privacy: (event) => {
      receipts.privacy = event;
    },
    round: ({ round, verdict, reason }) => {
      if (verdict === 'counted') receipts.anyCounted = true;
      else receipts.reason = reason;
      const setback = verdict === 'counted' ? '' : `${verdict}: ${reason}`;
      if (setback !== '' && setback !== lastSetback) say(`Round ${round} ${setback}.`);
      lastSetback = setback;
    },
    findings: ({ round, findings, clearedIn }) => {
      // Each inspection changes the figures, which is no news.
      const kinds = [...new Set(findings.map(({ kind }) => kind))].join();
      if (kinds !== lastKinds) for (const { message } of findings) say(`Round ${round}: ${message}`);
      lastKinds = kinds;
      if (clearedIn !== undefined) say(clearedSentence(clearedIn));
    },
    metrics: ({ metrics, sent }) => {
      say(`The final model on these rows: ${metricsLine(metrics)}.`);
      say(
        sent
          ? 'The coordinator was sent these numbers; --no-share-metrics withholds them.'
          : 'The coordinator was not sent these numbers.',
      );
      if (labelLines(metrics)) printStatus(`Metrics for each label, which are not sent:${labelLines(metrics)}`);
    },
    note: (note) => {
      progress.stop();
      transfer.stop();
      tellNote(note);
    },
  };
}

/** An invitation, as in https://host/join#token=..., holds both the address and the token. */
function readInvitation(given: string): { url: string; token?: string } {
  const [page, fragment] = given.trim().split('#');
  const token = new URLSearchParams(fragment).get('token');
  return token ? { url: page.replace(/\/join\/?$/, ''), token } : { url: given };
}

async function printSuspectRows(client: Client, path: string, limit: number): Promise<void> {
  const rows = await client.suspectRows({ path }, limit);
  if (rows.length === 0) return print('The final model contradicts none of the labels.');
  const cells = rows.map(({ line, file, label, prediction }) =>
    [file ?? line, label, prediction].map((cell) => printable(String(cell))),
  );
  print(`The rows of ${printable(path)} that the final model contradicts most. This list stays on this machine.`);
  print(table([[rows[0].file ? 'file' : 'line', 'label', 'looks like'], ...cells], [0]));
}

/** Fails before the run, which may take hours, and never replaces a run's own model. */
async function checkCopyFolder(folder: string): Promise<void> {
  await checkWritable(folder);
  if (![STORE_FILE, 'summary.json'].some((name) => existsSync(joinPath(folder, name)))) return;
  throw new SteelyardError(`${printable(folder)} holds a run. Give --fine-tune a folder of its own.`);
}

async function saveFineTuned(client: Client, folder: string): Promise<void> {
  const { kept, reason, heldBackRows, before, after, files } = await client.fineTune();
  if (heldBackRows > 0) print(`The final model on held-back rows: ${metricsLine(before)}.`);
  if (after) print(`A fine-tuned copy on the same rows: ${metricsLine(after)}.`);
  await writeRunFiles(folder, new Map(Object.entries(files).map(([name, contents]) => [`model/${name}`, contents])));
  print(`${reason} ${kept ? 'It' : 'The final model'} is saved in ${printable(folder)}`);
}

function share(text: string): number {
  if (Number(text) > 0 && Number(text) <= 0.5) return Number(text);
  throw new InvalidArgumentError('It must be above 0 and at most 0.5.');
}

function positiveNumber(text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

async function run(address: string, { data, ca, module, suspectRows, fineTune, ...flags }: Flags): Promise<void> {
  const { join } = await import('../../client-sdk/node.js');
  const { url, token } = readInvitation(address);
  if (fineTune !== undefined) await checkCopyFolder(fineTune);
  const progress = new Progress('round');
  const receipts: Receipts = { anyCounted: false };
  try {
    const client = await join({
      ...flags,
      url,
      holdBack: flags.holdBack ?? (fineTune === undefined ? undefined : 0.2),
      modules: module,
      token: process.env.STEELYARD_TOKEN || token,
      data: { path: data },
      ca: ca === undefined ? undefined : await readCertificates(ca),
      on: terminalListeners(progress, receipts),
    });
    progress.stop();
    if (client.status.phase !== 'finished') printStatus(`Joined as ${quoted(client.id)} with ${client.rows} rows.`);
    const { rounds, weight = 0 } = await client.finished;
    progress.stop();
    print(`The run has finished after ${rounds} rounds. The weight of ${quoted(client.id)} is ${weight.toFixed(4)}.`);
    if (receipts.privacy) print(`In this run it has spent ${describeBudget(receipts.privacy)}.`);
    if (!receipts.anyCounted && receipts.reason) print(`None of its replies counted: ${receipts.reason}.`);
    for (const { message } of client.findings) print(`Finding: ${message}`);
    if (suspectRows !== undefined) await printSuspectRows(client, data, suspectRows);
    else if (client.findings.length > 0)
      printStatus('To list the most suspect rows by line number, add --suspect-rows 20.');
    if (fineTune !== undefined) await saveFineTuned(client, fineTune);
    await client.leave();
  } finally {
    progress.stop();
  }
}

export function joinCommand(): Command {
  const command = new Command('join')
    .description('train on a local file for a coordinator, with the enrolment token in STEELYARD_TOKEN')
    .argument('<url>', "the coordinator's address, or an invitation link")
    .requiredOption('--data <file>', 'the rows, which stay on this machine')
    .option('--id <id>', "this client's name (default: the file's name without its extension)")
    .option('--state <dir>', 'where its secret and tracked state are kept (default: under .steelyard/)')
    .option('--ca <file>', 'PEM certificates of a private certificate authority (CA) to trust')
    .option('--no-share-metrics', "keep the final model's metrics on these rows from the coordinator")
    .option('--no-share-evidence', 'keep the summaries of how the model fits these rows from the coordinator')
    .option('--require-secure-aggregation', 'refuse a run in which updates would leave this machine unmasked')
    .option(
      '--max-epsilon <epsilon>',
      'demand row-level privacy, with at most this epsilon over all runs of this --state and --id',
      positiveNumber,
    )
    .option('--max-delta <delta>', 'the same bound on delta (default: 1e-4)', positiveNumber)
    .option('--suspect-rows <n>', 'at the end, list this many rows that the model contradicts most', wholeNumber(1))
    .option('--fine-tune <dir>', 'at the end, fine-tune the final model on these rows, and save the better of the two')
    .option(
      '--hold-back <share>',
      'share of rows held out of the run to evaluate the fine-tuned model (default: 0.2 with --fine-tune)',
      share,
    )
    .option('--threads <n>', 'threads of the wasm engine (default: up to 4 for a large model)', wholeNumber(1, 64))
    .addOption(moduleOption());
  return addEngineFlags(command).action(run);
}
