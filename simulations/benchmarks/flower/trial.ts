import { fileURLToPath } from 'node:url';
import * as z from 'zod';

/** The folder of the Python files, which the build does not copy. */
export const SOURCES: string = fileURLToPath(new URL('../../../../simulations/benchmarks/flower', import.meta.url));
export const APP: string = `${SOURCES}/app`;
export const PYTHON: string = process.env.PYTHON ?? 'python3';
export const TRIAL_MS = 600_000;
export const TRAINING = { steps: 10, batch: 32, lr: 0.05 } as const;

export interface Scene {
  readonly mode: 'simulation' | 'deployment';
  readonly model: 'mlp' | 'lenet5';
  readonly sites: number;
  readonly rounds: number;
  readonly seed: number;
  /** Of the Dirichlet partition. Without it, all sites have the same mix of classes. */
  readonly alpha?: number;
  /** The share of sites that give every row the next class. */
  readonly mislabelled?: number;
  /** After this round the server gets SIGKILL, alone or with every process of its side, and is started again. */
  readonly kill?: { readonly round: number; readonly whole: boolean };
}

export interface System {
  readonly framework: 'Flower' | 'Steelyard';
  /** By the framework's own name for it. */
  readonly strategy: string;
  /** Arguments of Flower's strategy, or keys of Steelyard's task. */
  readonly options?: Readonly<Record<string, string | number>>;
  /** Steelyard's deployed sites run the Python client, and not `steelyard join`. */
  readonly pytorch?: boolean;
}

export interface Trial {
  readonly scene: Scene;
  readonly system: System;
}

export const outcomeSchema = z.object({
  /** Each round's end, in seconds from the command that starts the run. A long run lists only some. */
  rounds: z.array(z.object({ round: z.number(), seconds: z.number() })),
  /** For one site in one round, both ways. */
  bytes: z.number(),
  peakBytes: z.number(),
  accuracy: z.number(),
  /** What a user writes, without blank lines and comments. */
  lines: z.number(),
  characters: z.number(),
  /** `round` was the last to end before the kill, and `state` is the framework's own word on the run in the end. */
  kill: z.object({ round: z.number(), state: z.string() }).optional(),
});
export type Outcome = z.output<typeof outcomeSchema>;
