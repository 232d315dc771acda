// A gateway in a process of its own, which reports its use of the machine whenever it is asked.
import { startGateway } from '../../server/index.js';

export interface Usage {
  readonly cpuMs: number;
  readonly residentBytes: number;
}

process.on('disconnect', () => process.exit());
process.on('message', () => {
  globalThis.gc?.();
  const { user, system } = process.cpuUsage();
  process.send?.({ cpuMs: (user + system) / 1000, residentBytes: process.memoryUsage.rss() } satisfies Usage);
});
const gateway = await startGateway({
  redis: process.argv[2],
  port: 0,
  onNote: (note) => note.startsWith('Connected') && setImmediate(() => process.send?.(gateway.url)),
});
