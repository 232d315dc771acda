import { setImmediate } from 'node:timers/promises';
import type { LocalState } from '../client-sdk/training/trainer.js';
import { describeShortfall, type Transport } from '../server/federation/driver.js';
import type { Round } from '../server/federation/round.js';
import { SteelyardError } from '../shared/errors.js';
import { hashKeys } from '../shared/math/random.js';
import type { Pool } from './pool/pool.js';
import type { Scene } from './scene/scene.js';

/** Draws of one round before a simulation gives up. A deployment waits instead, since its clients may change. */
const MAX_ATTEMPTS: number = 50;

/** Carries work to a pool instead of a socket, and delivers the replies in a seeded order. */
export class SimulatedTransport implements Transport {
  private readonly places: Map<string, number>;
  private readonly states: Map<string, LocalState> = new Map();
  /** The states that the open round left. A round that is drawn again starts from the earlier ones, as on a device. */
  private readonly pending: Map<string, LocalState> = new Map();
  private lastCohort: readonly string[] = [];

  constructor(
    private readonly scene: Scene,
    private readonly pool: Pool,
  ) {
    this.places = new Map(scene.clients.map(({ id }, place) => [id, place]));
  }

  /** Inline work never leaves the microtask queue, which would starve timers and signals. */
  beforeRound(): Promise<void> {
    return setImmediate();
  }

  isAvailable(): boolean {
    return true;
  }

  async collect(round: Round): Promise<void> {
    if (round.attempt === 0) this.keepPending();
    const { seed } = this.scene.setup.task;
    const arrivals = [...round.work]
      .map(([id, work]) => ({ id, work, time: hashKeys([seed, id, round.number, 'arrival']) }))
      .sort((a, b) => a.time - b.time);
    const results = await this.pool.run(
      arrivals.map(({ id, work }) => ({ client: this.places.get(id) as number, work, state: this.states.get(id) })),
    );
    for (const [i, { id }] of arrivals.entries()) {
      this.pending.set(id, results[i].state);
      round.receive(id, round.number, results[i].outcome);
    }
  }

  async fellShort(round: Round): Promise<void> {
    if (round.attempt + 1 >= MAX_ATTEMPTS) throw new SteelyardError(describeShortfall(round));
  }

  private keepPending(): void {
    // An optimizer starts afresh after a missed round, so only the last cohort's states are worth their memory.
    for (const id of this.lastCohort) {
      const state = this.states.get(id);
      if (state !== undefined) this.keep(id, { ...state, optimizer: {} });
    }
    for (const [id, state] of this.pending) this.keep(id, state);
    this.lastCohort = [...this.pending.keys()];
    this.pending.clear();
  }

  private keep(id: string, state: LocalState): void {
    if (Object.values(state).some((part) => Object.keys(part).length > 0)) this.states.set(id, state);
    else this.states.delete(id);
  }
}
