/** One framework, run through its own commands as a user would, in the working folder. */
export interface Contender {
  /** The files that its user writes. */
  readonly files: readonly string[];
  /** Starts the services that outlast runs. The clock starts afterwards. */
  prepare(): Promise<void>;
  /** Starts the run. */
  start(): Promise<void>;
  /** Settles when the last model is written, or rejects. */
  finished(): Promise<void>;
  /** Kills the server, or all of its side. Returns what starts that again, with the same commands. */
  kill(whole: boolean): Promise<() => Promise<void>>;
  /** The framework's own word on the run. */
  state(): Promise<string>;
  modelFile(lastRound: number): string;
  /** The bytes of vectors for one site in one simulated round. `recordBytes` is the size of the model as Flower holds it. */
  simulatedBytes(recordBytes: number): number;
}

export const SERVER_PORT = 18_000;

export interface Wiring {
  /** Where deployed sites find the server: a relay to `SERVER_PORT` that counts their bytes. */
  readonly url: string;
  onRound(round: number): void;
}
