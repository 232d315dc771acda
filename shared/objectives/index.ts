import type { LabelKind } from '../data/options.js';
import { type Choice, Registry } from '../task/registry.js';
import { ap } from './ap.js';
import { auc } from './auc.js';
import { aucMargin } from './auc-margin.js';
import { crossEntropy } from './cross-entropy.js';
import { cvar } from './cvar.js';
import { drrho } from './drrho.js';
import { groupDro } from './group-dro.js';
import { isogclr } from './isogclr.js';
import { klDro } from './kl-dro.js';
import { klDroConstrained } from './kl-dro-constrained.js';
import { listwiseCe } from './listwise-ce.js';
import { llpauc } from './llpauc.js';
import { milPooling } from './mil-pooling.js';
import { ndcg } from './ndcg.js';
import { ndcgTopK } from './ndcg-top-k.js';
import type { Objective, ObjectiveDefinition } from './objective.js';
import { oce } from './oce.js';
import { own } from './own.js';
import { papAtK } from './pap-at-k.js';
import { paucOneWay } from './pauc-one-way.js';
import { paucOneWayCvar } from './pauc-one-way-cvar.js';
import { paucTwoWay } from './pauc-two-way.js';
import { paucTwoWayCvar } from './pauc-two-way-cvar.js';
import { recover } from './recover.js';
import { roap } from './roap.js';
import { rocFairness } from './roc-fairness.js';
import { scent } from './scent.js';
import { shtAuc } from './sht-auc.js';
import { sogclr } from './sogclr.js';
import { squaredError } from './squared-error.js';
import { zeroForgetting } from './zero-forgetting.js';

export const objectives: Registry<ObjectiveDefinition> = new Registry('objective', [
  crossEntropy,
  squaredError,
  klDro,
  klDroConstrained,
  cvar,
  oce,
  groupDro,
  drrho,
  recover,
  scent,
  auc,
  aucMargin,
  ap,
  roap,
  paucOneWay,
  paucOneWayCvar,
  paucTwoWay,
  paucTwoWayCvar,
  llpauc,
  shtAuc,
  papAtK,
  ndcg,
  ndcgTopK,
  listwiseCe,
  sogclr,
  isogclr,
  zeroForgetting,
  rocFairness,
  milPooling,
  own,
]);

export function createObjective(choice: Choice | string): Objective {
  const options = objectives.parse(choice);
  return objectives.get(options.name).create(options);
}

export function labelKindOf(choice: Choice): LabelKind {
  return createObjective(choice).needs?.labels ?? objectives.get(choice.name).labels;
}
