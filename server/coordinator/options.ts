import * as z from 'zod';
import type { OwnLoss } from '../../shared/model/own-loss.js';
import { count } from '../../shared/task/fields.js';
import { parseSettings } from '../../shared/task/problems.js';
import type { SetupOptions } from '../run/setup.js';
import type { RoundReport } from './reports.js';

const DEFAULT_OUT: string = 'runs/serve';

function isOrigin(text: string): boolean {
  return URL.canParse(text) && new URL(text).origin === text;
}

const token = z.string().min(1).max(1024);
const origin = z.string().refine(isOrigin, { error: 'must be an origin such as "https://app.example", with no path.' });

const settingsSchema = z
  .strictObject({
    /** The run folder. A run that is already there goes on. */
    out: z.string().min(1).default(DEFAULT_OUT),
    host: z.string().min(1).default('127.0.0.1'),
    /** 0 takes a free one. */
    port: z.number().int().min(0).max(65535).default(8080),
    minClients: count(2, 'Ready clients that the first round waits for.'),
    /** Buys an enrolment. Without it one is made. */
    token: token.optional(),
    /** Opens the API and the dashboard. Without it one is made. */
    operatorToken: token.optional(),
    /** Paths of PEM files. */
    tls: z.strictObject({ cert: z.string(), key: z.string() }).optional(),
    /** Pages that may connect, besides the coordinator's own. */
    origins: z.array(origin).default([]),
    /** Takes a client's address from the last entry of `X-Forwarded-For`. */
    trustProxy: z.boolean().default(false),
    maxClients: count(10_000, 'Enrolments in all.'),
    /** Twice `maxClients` and 100 more, unless given. */
    maxConnections: z.number().int().min(1).optional(),
    enrolmentsPerMinute: count(3000, 'Enrolments in a minute.'),
    /** A file for JSON log lines, or "-" for stderr. `coordinator.log` in the run folder unless given. */
    log: z.string().min(1).optional(),
    /** Goes on serving after the last round, until `close()`. */
    stay: z.boolean().default(false),
  })
  .refine((given) => given.token === undefined || given.token !== given.operatorToken, {
    error: 'has the same enrolment token and operator token, which would make every client an operator.',
  })
  .refine((given) => given.minClients <= given.maxClients, {
    error: 'has "minClients" above "maxClients", so the run could never start.',
  });

export type Settings = z.output<typeof settingsSchema>;

export interface ServeOptions extends z.input<typeof settingsSchema>, SetupOptions {
  /** Called once a round is safely stored. */
  readonly onRound?: (report: RoundReport) => void;
  /** What the coordinator validates with, where the task's objective is "own". */
  readonly validationLoss?: OwnLoss;
}

export function settingsOf(options: ServeOptions): Settings {
  const { engine, backend, onNote, onRound, validationLoss, ...settings } = options;
  return parseSettings(settingsSchema, settings, "The coordinator's configuration");
}
