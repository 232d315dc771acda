import type { PlainState } from '../plain-state.js';
import { type Choice, Registry } from '../task/registry.js';
import { adaPlus } from './ada-plus.js';
import { adabelief } from './adabelief.js';
import { adagrad } from './adagrad.js';
import { adam, adamw } from './adam.js';
import { admetaR, admetaS } from './admeta.js';
import { aida } from './aida.js';
import { am1Sgd, am2Sgd } from './amortized.js';
import { dstAdam } from './dst-adam.js';
import { frsgd } from './frsgd.js';
import { adamGala, sgdGala } from './gala.js';
import { lamadam, madam } from './maxva.js';
import { ngnD, ngnM, ngnMdV1, ngnMdV2 } from './ngn.js';
import type { Optimizer, OptimizerContext, OptimizerDefinition } from './optimizer.js';
import { momentum, nesterov, sgd } from './sgd.js';
import { sgdhess, sgdhessAdaptive, sgdhessNormalized } from './sgdhess.js';
import { smg, ssmg } from './smg.js';
import { srsgd } from './srsgd.js';
import { adamSsm, stateSpace } from './state-space.js';
import { Stepper } from './stepper.js';
import { storm, stormPg } from './storm.js';
import { yogi } from './yogi.js';

export const optimizers: Registry<OptimizerDefinition> = new Registry('optimizer', [
  sgd,
  momentum,
  nesterov,
  adam,
  adamw,
  adagrad,
  adabelief,
  yogi,
  smg,
  ssmg,
  sgdhess,
  sgdhessNormalized,
  sgdhessAdaptive,
  storm,
  stormPg,
  frsgd,
  srsgd,
  am1Sgd,
  am2Sgd,
  admetaS,
  admetaR,
  ngnM,
  ngnD,
  ngnMdV1,
  ngnMdV2,
  sgdGala,
  adamGala,
  aida,
  adamSsm,
  stateSpace,
  madam,
  lamadam,
  adaPlus,
  dstAdam,
]);

/**
 * Starts an optimizer, or resumes one from a copy of its `state`.
 *
 * @example
 * const optimizer = createOptimizer({ name: 'aida', lr: 0.01 }, { layers: [4, 3] });
 * await optimizer.step(w, loss);
 */
export function createOptimizer(
  choice: Choice | string,
  context: OptimizerContext = {},
  state: PlainState = {},
): Optimizer {
  const options = optimizers.parse(choice);
  return new Stepper(optimizers.get(options.name), options, context, structuredClone(state));
}
