import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { DivergedError } from '../../server/federation/divergence.js';
import type { RunTrace } from '../../server/report/trace.js';
import { writeRunFiles } from '../../server/run/folder.js';
import type { Task } from '../../shared/task/task.js';
import { type RunOptions, runSimulation } from '../simulate.js';

const FILE = 'outcome.json';

/** How one run of a comparison ended: with a trace, or with the message of its divergence. */
export type RunOutcome = { readonly trace: RunTrace } | { readonly failure: string };

const keptSchema = z.object({ version: z.literal(1), seal: z.string(), outcome: z.unknown() });

/** Ties an outcome to what it came from, and shows that the file is as it was written. */
function sealOf(settings: unknown, outcome: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify([settings, outcome]))
    .digest('hex');
}

/** The outcome that `folder` holds for these very settings. Any other, or a damaged one, is as good as none. */
export async function keptOutcome(folder: string, settings: unknown): Promise<RunOutcome | undefined> {
  const json: unknown = await readFile(join(folder, FILE), 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  const { data } = keptSchema.safeParse(json);
  return data && data.seal === sealOf(settings, data.outcome) ? (data.outcome as RunOutcome) : undefined;
}

export function keepOutcome(folder: string, settings: unknown, outcome: RunOutcome): Promise<void> {
  const kept: z.output<typeof keptSchema> = { version: 1, seal: sealOf(settings, outcome), outcome };
  return writeRunFiles(folder, new Map([[FILE, JSON.stringify(kept)]]));
}

/** Divergence is a finding about the strategy; any other fault ends the comparison. */
export async function runToOutcome(task: Task, options: RunOptions): Promise<RunOutcome> {
  try {
    return { trace: await runSimulation(task, options) };
  } catch (error) {
    if (error instanceof DivergedError) return { failure: error.message };
    throw error;
  }
}
