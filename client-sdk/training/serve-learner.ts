import { messageOf, SteelyardError } from '../../shared/errors.js';
import type { Learner } from './learner.js';
import type { FromWorker, ToWorker } from './worker-messages.js';

/** The worker's side of a `RemoteLearner`. Returns the handler of its messages. */
export function serveLearner(learner: Learner, post: (message: FromWorker) => void): (message: ToWorker) => void {
  const running = new Map<number, AbortController>();
  return async (message) => {
    const { call } = message;
    if (message.kind === 'abort') return running.get(call)?.abort();
    const stop = new AbortController();
    running.set(call, stop);
    try {
      const result = await learner[message.method](message.request as never, {
        signal: stop.signal,
        onProgress: (done, total) => post({ kind: 'progress', call, done, total }),
        onNote: (note) => post({ kind: 'note', call, note }),
      });
      post({ kind: 'result', call, result });
    } catch (error) {
      const stack = error instanceof Error ? error.stack : undefined;
      post({ kind: 'fault', call, message: messageOf(error), mendable: error instanceof SteelyardError, stack });
    } finally {
      running.delete(call);
    }
  };
}
