import { SteelyardError } from '../../shared/errors.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import { type Fields, isOfKind, type Work } from '../../shared/round/work.js';
import type { FieldValues, StrategyDefinition } from '../../shared/strategies/strategy.js';
import { quoted } from '../../shared/text.js';
import type { ScoredLoss } from '../../shared/training/label-statistics.js';
import type { LocalState } from './local-state.js';

/** What a strategy adds to one round of local training. */
export interface RoundHooks {
  localLoss(loss: Loss): Loss;
  productLoss(loss: Loss): ScoredLoss;
  /** The strategy's own parts of the reply. */
  finish(move: Float32Array | undefined): Promise<FieldValues<Fields>>;
}

const NO_HOOKS: RoundHooks = { localLoss: (loss) => loss, productLoss: (loss) => loss, finish: async () => ({}) };

/** A coordinator of release 0.1.0 names no strategy. It has two with a client half, each with a field of its own. */
function unnamedStrategyOf(work: Work): string | undefined {
  if (work.control !== undefined) return 'scaffold';
  return work.proximal === undefined ? undefined : 'fedprox';
}

/** Runs the client half of the task's strategy, if it has one. */
export class StrategyClient {
  private definition: StrategyDefinition | undefined;

  constructor(private readonly name: string | undefined) {}

  /** `nextLoss` gives the objective on a fresh batch. */
  async begin(work: Work, rows: number, local: LocalState, nextLoss: () => Loss): Promise<RoundHooks> {
    const name = this.name ?? unnamedStrategyOf(work);
    if (name === undefined) return NO_HOOKS;
    // Most strategies have no client half, so a page fetches their code only here.
    this.definition ??= (await import('../../shared/strategies/index.js')).strategies.get(name);
    const { client, sends = {}, returns = {} } = this.definition;
    if (client === undefined) return NO_HOOKS;

    const state = local.strategy ?? {};
    const received = pick(work, sends, `The work for the strategy ${quoted(name)}`);
    const hooks = client({ round: work.round, rows, weights: work.weights, received, state, nextLoss });
    return {
      localLoss: (loss) => hooks.localLoss?.(loss) ?? loss,
      productLoss: (loss) => hooks.productLoss?.(loss) ?? loss,
      async finish(move) {
        const values = (await hooks.reply?.({ move })) ?? {};
        if (Object.keys(state).length > 0) local.strategy = state;
        const requested = Object.entries(returns).filter(([part]) => work.parts.includes(part));
        return pick(values, Object.fromEntries(requested), `The reply of the strategy ${quoted(name)}`);
      },
    };
  }
}

function pick(values: Readonly<Record<string, unknown>>, fields: Fields, subject: string): FieldValues<Fields> {
  const entries = Object.entries(fields).map(([name, kind]) => {
    if (isOfKind(values[name], kind)) return [name, values[name]];
    throw new SteelyardError(`${subject} lacks the ${kind} ${quoted(name)}.`);
  });
  return Object.fromEntries(entries);
}
