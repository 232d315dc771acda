import { declaredOptions, type OptionDeclarations } from '../components/custom-options.js';
import type { LabelKind } from '../data/options.js';
import { SteelyardError } from '../errors.js';
import { quoted } from '../text.js';
import { withCurrentNames } from './deprecated.js';
import type { Objective } from './objective.js';
import { objectives } from './registry.js';

export interface CustomObjective<Options> {
  readonly name: string;
  readonly summary?: string;
  readonly options?: OptionDeclarations<Options>;
  readonly labels: LabelKind;
  /** Say so if its value is never below 0: some optimizers need that. */
  readonly nonNegative?: boolean;
  create(options: NoInfer<Options>): Objective;
}

/**
 * Makes an objective known to tasks and to `model.loss`, on this thread.
 *
 * @example
 * registerObjective({
 *   name: 'quartic',
 *   labels: 'numbers',
 *   create: () => ({ risk: ({ z, batch }) => z.minus(batch.labels).squared().squared().mean() }),
 * });
 */
export function registerObjective<Options>(custom: CustomObjective<Options>): void {
  const options = declaredOptions('objective', custom);
  const { name, summary = '', labels, nonNegative = false } = custom;
  const subject = `The objective ${quoted(name)}`;
  if (!['classes', 'numbers', 'none'].includes(labels)) {
    throw new SteelyardError(`${subject} needs "labels": "classes", "numbers" or "none".`);
  }
  if (typeof custom.create !== 'function') throw new SteelyardError(`${subject} needs a "create" function.`);
  const create = (chosen: unknown): Objective => {
    const objective = custom.create(chosen as Options);
    if (typeof objective?.risk === 'function') return withCurrentNames(objective);
    throw new SteelyardError(`${subject} must be created with a "risk" function.`);
  };
  objectives.register({ name, summary, options, labels, nonNegative, create });
}
