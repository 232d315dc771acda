import type { Choice } from '../components/registry.js';

/** A pooled objective as it is on one party's rows. */
export function localForm(choice: Choice): Choice {
  return choice.scope === 'pooled' || choice.scope === 'score-pool' ? { ...choice, scope: 'local' } : choice;
}

/** f0: what the coordinator minimises on its own rows. */
export function validationChoice(task: { readonly objective: Choice; readonly validationObjective?: Choice }): Choice {
  return task.validationObjective ?? localForm(task.objective);
}
