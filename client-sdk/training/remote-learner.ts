import { messageOf, SteelyardError } from '../../shared/errors.js';
import { type Deferred, deferred } from '../session/waits.js';
import type { Learner, LearnerHooks } from './learner.js';
import type { FromWorker, Method, ToWorker } from './worker-messages.js';

/** A Web Worker or a Node worker thread. */
export interface Thread {
  post(message: ToWorker): void;
  /** Whether the thread keeps its process alive. */
  hold?(held: boolean): void;
  terminate(): unknown;
}

export type StartThread = (onMessage: (message: FromWorker) => void, onDeath: (cause: string) => void) => Thread;

interface Call {
  readonly result: Deferred<unknown>;
  readonly hooks: LearnerHooks;
}

/** A learner in a worker. If the worker dies, every call to it fails instead of waiting. */
export class RemoteLearner implements Learner {
  readonly brief: Learner['brief'] = this.remote('brief');
  readonly load: Learner['load'] = this.remote('load');
  readonly train: Learner['train'] = this.remote('train');
  readonly predict: Learner['predict'] = this.remote('predict');

  private readonly thread: Thread;
  private readonly calls: Map<number, Call> = new Map();
  private callCount = 0;
  private death: Error | undefined;
  /** An engine may have something to say long after the call that made it, as when a GPU is lost. */
  private onNote: LearnerHooks['onNote'];

  constructor(start: StartThread) {
    this.thread = start(
      (message) => this.receive(message),
      (cause) => this.die(`The training worker stopped: ${cause}`),
    );
  }

  async dispose(): Promise<void> {
    this.die('The client has stopped.');
    this.thread.hold?.(true);
    await this.thread.terminate();
  }

  private remote<Name extends Method>(method: Name): Learner[Name] {
    return ((request: unknown, hooks: LearnerHooks) => this.call(method, request, hooks)) as Learner[Name];
  }

  private async call(method: Method, request: unknown, hooks: LearnerHooks): Promise<unknown> {
    if (this.death !== undefined) throw this.death;
    const call = this.callCount++;
    try {
      this.thread.post({ kind: 'call', call, method, request });
    } catch (cause) {
      throw new SteelyardError(`The data must be plain values, to reach a worker: ${messageOf(cause)}`, { cause });
    }
    const result = deferred<unknown>();
    const abort = (): void => this.thread.post({ kind: 'abort', call });
    this.onNote = hooks.onNote ?? this.onNote;
    this.calls.set(call, { result, hooks });
    this.thread.hold?.(true);
    hooks.signal?.addEventListener('abort', abort);
    try {
      return await result.promise;
    } finally {
      hooks.signal?.removeEventListener('abort', abort);
      this.calls.delete(call);
      if (this.death === undefined) this.thread.hold?.(this.calls.size > 0);
    }
  }

  private receive(message: FromWorker): void {
    const call = this.calls.get(message.call);
    if (message.kind === 'note') this.onNote?.(message.note);
    else if (message.kind === 'progress') call?.hooks.onProgress?.(message.done, message.total);
    else if (message.kind === 'result') call?.result.resolve(message.result);
    else if (message.mendable) call?.result.reject(new SteelyardError(message.message));
    else call?.result.reject(Object.assign(new Error(message.message), { stack: message.stack }));
  }

  private die(message: string): void {
    this.death ??= new SteelyardError(message);
    for (const { result } of this.calls.values()) result.reject(this.death);
  }
}
