/** A token bucket: `burst` at once, and `perSecond` from then on. */
export class Allowance {
  private left: number;
  private time: number = performance.now();

  constructor(
    private readonly burst: number,
    private readonly perSecond: number,
  ) {
    this.left = burst;
  }

  get spent(): boolean {
    const now = performance.now();
    this.left = Math.min(this.burst, this.left + ((now - this.time) / 1000) * this.perSecond);
    this.time = now;
    return this.left < 1;
  }

  /** A large `cost` is granted while anything is left, and paid off afterwards. */
  take(cost = 1): boolean {
    if (this.spent) return false;
    this.left -= cost;
    return true;
  }
}

const MAX_KEYS = 10_000;

/** One allowance for each key, such as an address. The oldest is forgotten, so that strangers cannot fill memory. */
export class Allowances {
  private readonly byKey: Map<string, Allowance> = new Map();

  constructor(
    private readonly burst: number,
    private readonly perSecond: number,
  ) {}

  spent(key: string): boolean {
    return this.byKey.get(key)?.spent ?? false;
  }

  take(key: string): boolean {
    const allowance = this.byKey.get(key) ?? new Allowance(this.burst, this.perSecond);
    this.byKey.set(key, allowance);
    if (this.byKey.size > MAX_KEYS) this.byKey.delete(this.byKey.keys().next().value as string);
    return allowance.take();
  }
}
