import * as z from 'zod';
import { count } from '../../shared/components/fields.js';
import type { OwnLoss } from '../../shared/model/own-loss.js';
import { parseSettings } from '../../shared/parse-settings.js';
import type { RunContextOptions } from '../run/context.js';
import type { RoundReport } from './reports.js';

const DEFAULT_OUT = 'runs/serve';
export const DEFAULT_MAX_CLIENTS = 10_000;

function isOrigin(text: string): boolean {
  return URL.canParse(text) && new URL(text).origin === text;
}

const token = z.string().min(1).max(1024);
const origin = z.string().refine(isOrigin, { error: 'must be an origin such as "https://app.example", with no path.' });

/** What a coordinator and a gateway have in common. */
const listening = {
  host: z.string().min(1).default('127.0.0.1'),
  /** 0 takes a free one. */
  port: z.number().int().min(0).max(65535).default(8080),
  /** Paths of PEM files. */
  tls: z.strictObject({ cert: z.string(), key: z.string() }).optional(),
  /** Takes a client's address from the last entry of `X-Forwarded-For`. */
  trustProxy: z.boolean().default(false),
  /** Twice `maxClients` and 100 more, unless given. */
  maxConnections: z.number().int().min(1).optional(),
  /** Names one run among those that share a Redis. */
  channel: z
    .string()
    .regex(/^[\w-]{1,64}$/, { error: 'must be letters, digits, - and _.' })
    .default('main'),
};

const settingsSchema = z
  .strictObject({
    /** The run folder. A run that is already there goes on. */
    out: z.string().min(1).default(DEFAULT_OUT),
    ...listening,
    /** The URL of a Redis through which gateways bring clients. */
    redis: z.string().optional(),
    minClients: count(2, 'Ready clients that the first round waits for.'),
    /** Buys an enrolment. Without it one is made. */
    token: token.optional(),
    /** Opens the API and the dashboard. Without it one is made. */
    operatorToken: token.optional(),
    /** Pages that may connect, besides the coordinator's own. */
    origins: z.array(origin).default([]),
    maxClients: count(DEFAULT_MAX_CLIENTS, 'Enrolments in all.'),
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

export interface ServeOptions extends z.input<typeof settingsSchema>, RunContextOptions {
  /** Called once a round is safely stored. */
  readonly onRound?: (report: RoundReport) => void;
  /** What the coordinator validates with, where the task's objective is "own". */
  readonly validationLoss?: OwnLoss;
}

export function settingsOf(options: ServeOptions): Settings {
  const { engine, backend, onNote, onRound, validationLoss, ...settings } = options;
  return parseSettings(settingsSchema, settings, "The coordinator's configuration");
}

const gatewaySchema = z.strictObject({ ...listening, port: listening.port.default(8081), redis: z.string() });

export interface GatewayOptions extends z.input<typeof gatewaySchema> {
  readonly onNote?: (note: string) => void;
}

export type ListenerSettings = z.output<z.ZodObject<typeof listening>> & { readonly maxClients?: number };

export function gatewaySettingsOf({ onNote, ...settings }: GatewayOptions): z.output<typeof gatewaySchema> {
  return parseSettings(gatewaySchema, settings, "The gateway's configuration");
}
