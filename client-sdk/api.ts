import type { EncodingProgress } from '../shared/data/encoder/encoder.js';
import type { GraphData } from '../shared/data/graph/read.js';
import type { TableData } from '../shared/data/index.js';
import type { PhotoData } from '../shared/data/photos/source.js';
import type { EngineOptions } from '../shared/engines/select.js';
import type { ClientFindings, Finding } from '../shared/findings/finding.js';
import type { SuspectRow } from '../shared/findings/suspect-rows.js';
import type { PrivacySpent } from '../shared/round/work.js';
import type { ClientMetrics } from '../shared/training/client-metrics.js';
import type { OwnLoss } from '../shared/training/own-loss.js';
import type { Prediction } from '../shared/training/predict-rows.js';

/** CSV text, a File, rows, typed arrays, photos, a graph or, in Node, the `{ path }` of a file or folder. */
export type ClientData = TableData | PhotoData | GraphData | { readonly path: string };

/** As `ClientData`, but labels are not needed. */
export type PredictionData = ClientData | readonly string[] | { readonly inputs: Float32Array };

export interface JoinOptions extends EngineOptions {
  /** The coordinator, with its path prefix if a proxy gives it one. */
  readonly url: string | URL;
  /** The enrolment token. It is needed only until this client is enrolled. */
  readonly token?: string;
  /** Unless given: the name of the file at `path` less its ending, or else a random id that is kept with the state. */
  readonly id?: string;
  readonly data: ClientData;
  /** Where identity and tracked state are kept: a folder in Node, a name within IndexedDB, or `false` for nowhere. */
  readonly state?: string | false;
  /** Aborting leaves the run; `join` or `finished` then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Asked before every round, and every second after a refusal. */
  readonly mayTrain?: () => boolean | Promise<boolean>;
  /** Give up when the coordinator has been unreachable for this long. Never, unless given. */
  readonly offlineTimeoutMs?: number;
  /**
   * ES modules that register your own objectives, optimizers and strategies on the thread that trains. Each is a URL,
   * or a path from the working folder in Node, or an address relative to the page in a browser.
   */
  readonly modules?: readonly (string | URL)[];
  /** `false` trains on the calling thread instead of in a worker. */
  readonly worker?: boolean;
  /** This client's own local work, where the task's objective is "own". It runs on the calling thread. */
  readonly loss?: OwnLoss;
  /** `false` keeps the final model's metrics on these rows from the coordinator. */
  readonly shareMetrics?: boolean;
  /**
   * `false` keeps from the coordinator the summaries of how the model fits these rows: the evidence for findings, and
   * the sums for each label. The device then judges its evidence by itself.
   */
  readonly shareEvidence?: boolean;
  /** Refuses a run without secure aggregation, before any row is read. */
  readonly requireSecureAggregation?: boolean;
  /** The share of rows, up to 0.5, that the federation never trains on, so that `fineTune` can be judged on them. */
  readonly holdBack?: number;
  /**
   * Demands row-level differential privacy, and refuses a task that has none. It bounds the sum of the budgets of all runs
   * that this id has answered with this `state`.
   */
  readonly maxEpsilon?: number;
  /** The same bound on delta, beside `maxEpsilon`. 1e-4 unless given. */
  readonly maxDelta?: number;
  /** In Node: the PEM certificates to trust in place of the public authorities. */
  readonly ca?: string;
  /** Listeners that also hear what happens before `join` resolves. */
  readonly on?: Listeners;
}

export interface Status {
  readonly phase: 'connecting' | 'preparing' | 'waiting' | 'training' | 'paused' | 'finished' | 'stopped';
  /** What the client is waiting for, such as "2 of 4 clients". */
  readonly detail?: string;
  /** Rounds that the federation has completed. */
  readonly round: number;
  /** 0 until the coordinator has said. */
  readonly rounds: number;
}

/** What the coordinator did with this client's answer in a round. */
export interface ClientRoundReport {
  readonly round: number;
  readonly verdict: 'counted' | 'declined' | 'refused' | 'ignored';
  readonly reason?: string;
  /** The objective on one batch of this client's rows, before its local steps. Row-level privacy sends 0 in its place. */
  readonly loss?: number;
  /** The size of the answer that left the device. */
  readonly bytesSent: number;
}

/** A long message on its way. Its last event has `done` at `total`, or `cancelled`. */
export interface TransferProgress {
  readonly direction: 'download' | 'upload';
  /** The message's type, such as `briefing`, `work`, `reply` or `finished`. */
  readonly kind: string;
  /** Bytes that have arrived, on this connection or on earlier ones. */
  readonly done: number;
  readonly total: number;
  /** It is no longer wanted, as when its round has closed. */
  readonly cancelled?: boolean;
}

export interface ClientEvents {
  readonly status: Status;
  readonly round: ClientRoundReport;
  /** Local steps within a round. */
  readonly progress: { readonly round: number; readonly done: number; readonly total: number };
  /** The photos decoded so far; or the download of a pretrained encoder, and the rows that it has encoded. */
  readonly encoding: EncodingProgress;
  /** Each chunk of a message that is longer than 64 KiB. */
  readonly transfer: TransferProgress;
  /** This client's share of the federation's trust, from 0 to 1. */
  readonly weight: { readonly round: number; readonly weight: number };
  /** What is wrong with this client's rows or updates, whenever that changes. Empty once it has been mended. */
  readonly findings: ClientFindings & { readonly round: number };
  /** The final model on this client's rows, and whether the coordinator was sent these numbers. */
  readonly metrics: { readonly metrics: ClientMetrics; readonly sent: boolean };
  /** Under row-level privacy, after each round: what the rows have spent in this run, and the epsilon of the whole run. */
  readonly privacy: PrivacySpent & { readonly budget: number };
  /** Under secure aggregation, after each answer in a masked sum. A `round` event does not count these bytes. */
  readonly masking: { readonly round: number; readonly bytesSent: number };
  /** A message for the user, such as rows that were left out. */
  readonly note: string;
  /** Any error. One that ends the session also rejects `finished`. */
  readonly error: Error;
}

export type Listener<Name extends keyof ClientEvents> = (event: ClientEvents[Name]) => void;
export type Listeners = { readonly [Name in keyof ClientEvents]?: Listener<Name> };

export interface ClientResult {
  /** False where the client left before the end of the run. */
  readonly completed: boolean;
  /** Rounds that the federation had completed. */
  readonly rounds: number;
  readonly weight: number | undefined;
}

export interface FineTuning {
  /** Whether the fine-tuned copy did better, and has taken the final model's place on this device. */
  readonly kept: boolean;
  /** Why, as a sentence. */
  readonly reason: string;
  readonly heldBackRows: number;
  /** The final model on the held-back rows. */
  readonly before: ClientMetrics;
  /** The copy on the same rows, where one was made. */
  readonly after?: ClientMetrics;
  /** The folder of the copy if it is kept, and otherwise of the final model, by file name. `loadPredictor` takes it. */
  readonly files: Readonly<Record<string, string | Uint8Array>>;
}

export type { Prediction };

export interface Client {
  readonly id: string;
  readonly status: Status;
  /** How many rows this client trains on. */
  readonly rows: number;
  readonly weight: number | undefined;
  readonly findings: readonly Finding[];
  /** Resolves when the run ends or the client leaves; rejects on an abort, or on an error that retrying cannot fix. */
  readonly finished: Promise<ClientResult>;
  /** Returns a function that removes the listener. */
  on<Name extends keyof ClientEvents>(name: Name, listener: Listener<Name>): () => void;
  /** Cancels the current round and declines further ones. Identity and weight are kept. */
  pause(): void;
  resume(): void;
  /** Replaces the rows between two rounds. If they do not fit the task it rejects, and the old rows stay. */
  setData(data: ClientData): Promise<void>;
  /** Applies the latest model on this device. It also works after the run has ended. */
  predict(data: PredictionData): Promise<Prediction[]>;
  /** The rows of `data` whose labels the latest model contradicts most; 20 unless `limit` is given. They stay on this device. */
  suspectRows(data: ClientData, limit?: number): Promise<SuspectRow[]>;
  /**
   * Waits for the run to end, and trains a copy of the final model on this client's rows, or on `data`. If the copy does
   * better on rows that were held back, `predict` uses it from then on. Nothing of this leaves the device.
   */
  fineTune(data?: ClientData): Promise<FineTuning>;
  /** Disconnects and frees the worker. The same options join again as the same client. */
  leave(): Promise<void>;
}
