export interface Deferred<Value> {
  readonly promise: Promise<Value>;
  resolve(value: Value): void;
  reject(reason: unknown): void;
}

/** Like `Promise.withResolvers`, which Node 20 lacks, but a rejection is never reported as unhandled. */
export function deferred<Value>(): Deferred<Value> {
  let resolve!: (value: Value) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<Value>((...controls) => {
    [resolve, reject] = controls;
  });
  promise.catch(() => undefined);
  return { promise, resolve, reject };
}

/** What `promise` gives, or undefined once the time is up. */
export async function withTimeout<Value>(
  milliseconds: number,
  promise: Value | Promise<Value>,
): Promise<Value | undefined> {
  const timeout = deferred<undefined>();
  const timer = setTimeout(timeout.resolve, milliseconds);
  try {
    return await Promise.race([promise, timeout.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs jobs one at a time, in order. One that fails does not hold up the next. */
export class SerialQueue {
  private tail: Promise<unknown> = Promise.resolve();

  add<Value>(job: () => Value | Promise<Value>): Promise<Value> {
    const result = this.tail.then(job);
    this.tail = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }
}
