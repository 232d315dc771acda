import { SteelyardError } from '../../shared/errors.js';
import type { Task } from '../../shared/task/task.js';
import { quoted } from '../../shared/text.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { Bus } from '../redis/bus.js';
import { BEAT_MS, Line } from '../redis/line.js';
import { createStrategy } from '../strategies/index.js';
import { RemoteGateway } from './remote-gateway.js';

const CLAIM_MS = 15_000;

/** The coordinator's end of the bus: one line for each gateway that calls. */
export class Exchange {
  private readonly gateways: Map<string, RemoteGateway> = new Map();
  private beats: NodeJS.Timeout | undefined;

  private constructor(
    readonly bus: Bus,
    private readonly claim: string,
  ) {}

  /** Claims the channel, so that no gateway serves two runs by turns. The same run may claim it again after a crash. */
  static async open(
    url: string,
    channel: string,
    task: Task,
    run: string,
    onNote?: (note: string) => void,
  ): Promise<Exchange> {
    if (createStrategy(task).needsEveryUpdate) {
      throw new SteelyardError(
        `The strategy ${quoted(task.strategy.name)} needs every update in one place, and gateways send only sums. ` +
          'Serve it without --redis, or choose another strategy.',
      );
    }
    const exchange = new Exchange(await Bus.open(url, channel, 'coordinator', onNote), `steelyard:${channel}:run`);
    const { redis } = exchange.bus;
    if ((await redis.set(exchange.claim, run, 'PX', CLAIM_MS, 'NX')) || (await redis.get(exchange.claim)) === run)
      return exchange;
    await exchange.bus.close();
    throw new SteelyardError(
      `Another run uses the channel ${quoted(channel)} on this Redis. Give each run its own --channel.`,
    );
  }

  serve(coordinator: Coordinator, origins: readonly string[]): void {
    const { bus, gateways } = this;
    const { reception, federation, logger, run } = coordinator;
    bus.listen((envelope) => {
      const { line: name } = envelope;
      if (envelope.number === 0 && !gateways.has(name) && this.beats) {
        const gateway = new RemoteGateway(bus, name, coordinator, (reason) => {
          gateways.delete(name);
          logger.warn({ gateway: name, reason }, 'gateway lost');
        });
        gateways.set(name, gateway);
        const weights = federation.state.weights.length;
        gateway.line.say({
          type: 'welcome',
          weights,
          maxMessageBytes: reception.maxMessageBytes,
          origins: [...origins],
        });
        logger.info({ gateway: name }, 'gateway connected');
      }
      if (gateways.has(name)) gateways.get(name)?.line.receive(envelope);
      else Line.disown(bus, envelope);
    });
    coordinator.roundObservers.push(() => {
      for (const gateway of gateways.values()) gateway.release();
    });
    this.beats = setInterval(() => {
      for (const { line } of gateways.values()) line.beat();
      bus.redis.set(this.claim, run, 'PX', CLAIM_MS).catch(() => undefined);
    }, BEAT_MS);
  }

  async close(): Promise<void> {
    clearInterval(this.beats);
    this.beats = undefined;
    for (const { line } of this.gateways.values()) line.close('the coordinator stopped');
    this.bus.redis.del(this.claim).catch(() => undefined);
    await this.bus.close();
  }
}
