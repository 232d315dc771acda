import type { Choice } from '../components/registry.js';

/** The same objective without pooling, as one party evaluates it on its own rows. */
export function withoutPooling(choice: Choice): Choice {
  return choice.scope === 'pooled' || choice.scope === 'score-pool' ? { ...choice, scope: 'local' } : choice;
}

/** f0: what the coordinator minimises on its own rows. */
export function validationChoice(task: { readonly objective: Choice; readonly validationObjective?: Choice }): Choice {
  return task.validationObjective ?? withoutPooling(task.objective);
}
