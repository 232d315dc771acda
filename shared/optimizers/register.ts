import { declaredOptions, type OptionDeclarations } from '../components/custom-options.js';
import { SteelyardError } from '../errors.js';
import { suggest } from '../suggest.js';
import { quoted } from '../text.js';
import { defineOptimizer, NEEDS, type OptimizerDefinition, type UpdateRule } from './optimizer.js';
import { optimizers } from './registry.js';

export interface CustomOptimizer<Options>
  extends Pick<UpdateRule<NoInfer<Options>>, 'step' | 'needs' | 'keeps' | 'ownDecay'> {
  readonly name: string;
  readonly summary?: string;
  readonly options?: OptionDeclarations<Options>;
}

/**
 * Makes an optimizer known to tasks and to `createOptimizer`, on this thread.
 *
 * @example
 * registerOptimizer({
 *   name: 'sign',
 *   options: { lr: { default: 0.001, above: 0 } },
 *   step({ w, g, lr }) {
 *     for (let i = 0; i < w.length; i++) w[i] -= lr * Math.sign(g[i]);
 *   },
 * });
 */
export function registerOptimizer<Options>(custom: CustomOptimizer<Options>): void {
  const options = declaredOptions('optimizer', custom);
  const subject = `The optimizer ${quoted(custom.name)}`;
  if (typeof custom.step !== 'function') throw new SteelyardError(`${subject} needs a "step" function.`);
  const unknown = custom.needs?.find((need) => !NEEDS.includes(need));
  if (unknown !== undefined) {
    throw new SteelyardError(`${subject} cannot need ${quoted(unknown)}. ${suggest(unknown, NEEDS)}`);
  }
  optimizers.register(defineOptimizer({ summary: '', ...custom, options } as OptimizerDefinition));
}
