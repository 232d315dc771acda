import { isIP } from 'node:net';
import { type Command, Redis, type RedisOptions } from 'ioredis';
import { SteelyardError } from '../../shared/errors.js';
import { printable } from '../../shared/text.js';
import { Blobs } from './blobs.js';
import { causeOf, connectionCure, evictionWarning, refusalCure } from './errors.js';

const MAX_RETRY_MS = 1000;
const ANSWER_TIMEOUT_MS = 10_000;
const CHECK_INTERVAL_MS = 2000;
const REPEAT_NOTE_MS = 60_000;
/** Their callers manage without them, and many ACLs deny them. */
const OPTIONAL_COMMANDS: readonly string[] = ['info', 'client', 'quit'];

function parseUrl(url: string): URL {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (parsed && /^rediss?:$/.test(parsed.protocol) && parsed.host !== '' && /^\/?(\d+\/?)?$/.test(parsed.pathname)) {
    return parsed;
  }
  throw new SteelyardError(
    'The Redis URL must look like redis://HOST:PORT or rediss://:PASSWORD@HOST:PORT, and may end in a database number such as /1.',
  );
}

async function answeredInTime<Result>(work: Promise<Result>): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer in ${ANSWER_TIMEOUT_MS / 1000} s`)), ANSWER_TIMEOUT_MS);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** A connection that reports what the server refuses, even where BullMQ or socket.io sent the command and hides its error. */
export class RedisConnection extends Redis {
  /** Gets the notes on a server that is away, silent or evicts keys, and by default its refusals. */
  onNote: (note: string) => void = () => undefined;
  onRefusal: (error: SteelyardError) => void = (error) => this.noteRarely(error.message);
  private readonly notedAt: Map<string, number> = new Map();

  /** The URL without its password, for messages. */
  get address(): string {
    const { host = '', port, db, tls } = this.options;
    return `${tls ? 'rediss' : 'redis'}://${isIP(host) === 6 ? `[${host}]` : host}:${port}${db ? `/${db}` : ''}`;
  }

  override sendCommand(...parameters: Parameters<Redis['sendCommand']>): unknown {
    const { name, promise }: Command = parameters[0];
    promise.catch((error: unknown) => {
      // After a reconnection ioredis would go on in database 0.
      if (name === 'select' && refusalCure(causeOf(error))) this.disconnect(true);
      if (!OPTIONAL_COMMANDS.includes(name)) this.report(error);
    });
    return super.sendCommand(...parameters);
  }

  /** BullMQ waits for jobs and events on duplicates. */
  override readonly duplicate = ((override?: Pick<RedisOptions, 'connectionName'>): Redis => {
    const copy = new RedisConnection({ ...this.options, ...override, replyMapping: 'legacy' });
    copy.onRefusal = (error) => this.onRefusal(error);
    return copy;
  }) as Redis['duplicate'];

  /** Names the cause and the cure. The original error is left out, since it may hold a command with the password. */
  explain(error: unknown): SteelyardError {
    if (error instanceof SteelyardError) return error;
    const { password } = this.options;
    const cause = causeOf(error).replace(/ script: [0-9a-f]{40}.*|, with args beginning.*|\.?\s*$/s, '');
    const cure = refusalCure(cause) ?? connectionCure(cause) ?? '';
    const shown = password ? cause.replaceAll(`'${password}'`, "'...'") : cause;
    return new SteelyardError(`Cannot use Redis at ${this.address}: ${printable(shown)}. ${cure}`.trimEnd());
  }

  /**
   * Fails, and disconnects, unless the server allows blobs and `tryCommands` now. From then on both are tried at
   * intervals, because a process that only waits would never learn that the server has begun to refuse the others.
   */
  async startChecks(onNote: ((note: string) => void) | undefined, tryCommands: () => Promise<unknown>): Promise<void> {
    const check = async (): Promise<string> => {
      await new Blobs(this).probe();
      await tryCommands();
      return this.info('memory').catch(() => '');
    };
    const noteEviction = (info: string): void => {
      const warning = evictionWarning(info);
      if (warning !== undefined) this.noteRarely(`Redis at ${this.address} ${warning}`);
    };
    const info = await this.orDisconnect(check());
    this.onNote = onNote ?? this.onNote;
    this.notedAt.clear();
    noteEviction(info);
    const checkAgain = async (): Promise<void> => {
      if (this.status === 'ready') {
        const silence = `Redis at ${this.address} does not answer. Waiting for it: check the server and the network.`;
        const silent = setTimeout(() => this.status === 'ready' && this.noteRarely(silence), ANSWER_TIMEOUT_MS).unref();
        await check().then(noteEviction, (error: unknown) => this.report(error));
        clearTimeout(silent);
      }
      if (this.status !== 'end') setTimeout(checkAgain, CHECK_INTERVAL_MS).unref();
    };
    setTimeout(checkAgain, CHECK_INTERVAL_MS).unref();
  }

  /** For the steps of starting up, which leave no connection behind when they fail. */
  async orDisconnect<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await answeredInTime(work);
    } catch (error) {
      this.disconnect();
      throw this.explain(error);
    }
  }

  /** Passes on a refusal. A lost connection is none: commands wait for its return. */
  report(error: unknown): void {
    if (refusalCure(causeOf(error)) !== undefined) this.onRefusal(this.explain(error));
  }

  private noteRarely(note: string): void {
    const kind = refusalCure(note) ?? note;
    if (performance.now() - (this.notedAt.get(kind) ?? -Infinity) < REPEAT_NOTE_MS) return;
    this.notedAt.set(kind, performance.now());
    this.onNote(note);
  }
}

function createConnection(url: string): RedisConnection {
  const { protocol, hostname, href } = parseUrl(url);
  // Node sends no server name unless it is given one, and TLS allows no IP address there.
  const servername = isIP(hostname.replace(/^\[|\]$/g, '')) ? undefined : hostname;
  try {
    return new RedisConnection(href, {
      ...(protocol === 'rediss:' && { tls: { servername } }),
      lazyConnect: true,
      maxRetriesPerRequest: null,
      retryStrategy: (attempts) => Math.min(100 * attempts, MAX_RETRY_MS),
    });
  } catch {
    throw new SteelyardError('The Redis URL cannot be read. Write a % in it as %25, or use STEELYARD_REDIS_PASSWORD.');
  }
}

/** Fails at once where Redis cannot be reached. Once connected it reconnects for ever, and commands wait for it. */
export async function connectRedis(url: string): Promise<RedisConnection> {
  const redis = createConnection(url);
  const failure = new Promise<never>((_, reject) => {
    redis.on('error', reject);
  });
  await redis.orDisconnect(Promise.race([failure, redis.connect().then(() => redis.ping())]));
  let lost = false;
  redis.on('error', (error) => redis.report(error));
  redis.on('reconnecting', () => {
    if (!lost) redis.onNote(`Redis at ${redis.address} is unreachable. Reconnecting.`);
    lost = true;
  });
  redis.on('ready', () => {
    lost = false;
  });
  return redis;
}
