const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** npx passes on a Ctrl-C that the terminal has sent as well, so a repeat within this time is the same one. */
const REPEAT_MS = 200;

/** Calls `handle` on the first SIGINT or SIGTERM. A second one ends the process at once, as if nothing listened. */
export function onInterrupt(handle: (signal: (typeof SIGNALS)[number]) => void): void {
  let heard = false;
  const listener = (signal: (typeof SIGNALS)[number]): void => {
    if (heard) return;
    heard = true;
    setTimeout(() => {
      for (const name of SIGNALS) process.off(name, listener);
    }, REPEAT_MS).unref();
    handle(signal);
  };
  for (const name of SIGNALS) process.on(name, listener);
}
