import { createHash, randomBytes } from 'node:crypto';
import type { Role, Store } from '../store/store.js';
import { Allowances } from './rates.js';

const GUESSES_AT_ONCE = 30;
const GUESSES_PER_SECOND = 1;

/** Secrets are long and random, so a fast hash does. Comparing hashes tells a timing attacker nothing of use. */
export function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

/**
 * The token of one role. Without a given one, each start makes another and stores its hash: earlier ones keep working,
 * and the run folder holds none of them. A given token is never stored, and ends all that were made.
 */
export class TokenGuard {
  readonly token: string;
  private readonly hashes: ReadonlySet<string>;
  private readonly guesses = new Allowances(GUESSES_AT_ONCE, GUESSES_PER_SECOND);

  constructor(store: Store, role: Role, given: string | undefined) {
    this.token = given ?? randomBytes(20).toString('hex');
    const hash = hashSecret(this.token);
    if (given !== undefined) store.forgetTokens(role);
    this.hashes = new Set(given === undefined ? store.addToken(role, hash) : [hash]);
  }

  /** An address that has guessed too often learns nothing more for a while, even from the right token. */
  check(token: string | undefined, address: string): 'right' | 'wrong' | 'throttled' {
    if (!token) return 'wrong';
    if (this.guesses.spent(address)) return 'throttled';
    if (this.hashes.has(hashSecret(token))) return 'right';
    this.guesses.take(address);
    return 'wrong';
  }
}
