import { join } from 'node:path';
import { destination, type Logger, pino } from 'pino';
import { fileError } from '../shared/files.js';
import type { ServeSettings } from './options.js';

/** While the disk is full, lines beyond this many bytes are dropped. */
const MAX_BUFFERED_BYTES = 2 ** 20;

export interface Log {
  readonly logger: Logger;
  close(): void;
}

/** JSON lines, written at once so that a crash loses none. A failed write never stops a run. */
export function openLog({ log, out }: ServeSettings): Log {
  const path = log ?? join(out, 'coordinator.log');
  try {
    const stream = destination({ dest: path === '-' ? 2 : path, sync: true, maxLength: MAX_BUFFERED_BYTES });
    stream.on('error', () => {});
    const logger = pino({ base: undefined }, stream);
    const close = (): void => {
      logger.level = 'silent';
      if (path !== '-') stream.destroy();
    };
    return { logger, close };
  } catch (error) {
    throw fileError('write', path, error);
  }
}
