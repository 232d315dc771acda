import { createHash, randomBytes } from 'node:crypto';
import type { Role, RunStore } from '../../store/run-store.js';
import type { Clock } from '../time/clock.js';
import { KeyedRateLimiter, type Rate } from '../time/rate-limit.js';

/** Wrong tokens from one address. */
const GUESS_RATE: Rate = { burst: 30, perSecond: 1 };

/** Secrets are long and random, so a fast hash does. Comparing hashes tells a timing attacker nothing of use. */
export function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

/**
 * Checks the token of one role. If none is given, each start generates one and stores only its hash, so earlier ones
 * keep working. A given token is never stored, and invalidates all generated ones.
 */
export class TokenGuard {
  readonly token: string;
  private readonly hashes: ReadonlySet<string>;
  private readonly guessLimiter: KeyedRateLimiter;

  constructor(store: RunStore, role: Role, given: string | undefined, clock: Clock) {
    this.guessLimiter = new KeyedRateLimiter(GUESS_RATE, clock);
    this.token = given ?? randomBytes(20).toString('hex');
    const hash = hashSecret(this.token);
    if (given !== undefined) store.deleteTokens(role);
    this.hashes = new Set(given === undefined ? store.addToken(role, hash) : [hash]);
  }

  /** An address that has sent too many wrong tokens is throttled for a while, even if it then sends the right one. */
  check(token: string | undefined, address: string): 'right' | 'wrong' | 'throttled' {
    if (!token) return 'wrong';
    if (this.guessLimiter.isExhausted(address)) return 'throttled';
    if (this.hashes.has(hashSecret(token))) return 'right';
    this.guessLimiter.tryConsume(address);
    return 'wrong';
  }
}
