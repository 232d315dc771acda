import type * as z from 'zod';
import type { Choice } from '../components/registry.js';
import { createObjective, labelKindOf } from '../objectives/index.js';
import type { Objective } from '../objectives/objective.js';
import { strategies } from '../strategies/index.js';
import { quoted } from '../text.js';

/** What of a task decides whether its objectives can work. */
interface ObjectivePairing {
  readonly objective: Choice;
  readonly validationObjective?: Choice;
  readonly strategy: Choice;
  readonly model: Choice;
  readonly optimizer: Choice;
  readonly batchSize: number;
  readonly group?: string;
  readonly warmUpRounds?: number;
}

function objectionTo(objective: Objective, task: ObjectivePairing): string | undefined {
  const groups = objective.needs?.groups;
  if (groups !== undefined && task.group === undefined) {
    return `needs each row's ${groups}. Name that column with --group, or "group" in the task`;
  }
  return objective.checkTask?.(task);
}

function clientObjection(task: ObjectivePairing): string | undefined {
  const objective = createObjective(task.objective);
  const { smoothAlternative } = objective.needs ?? {};
  const { needsCurvature, poolWeights } = strategies.get(task.strategy.name);
  if (needsCurvature) {
    const rule = `the strategy ${quoted(task.strategy.name)}`;
    if (smoothAlternative)
      return `is not smooth, and ${rule} learns weights from second derivatives. Use ${smoothAlternative}, or a strategy that needs none: "penalty" or "fedavg"`;
    if (objective.pooling && !poolWeights) {
      return `is pooled, so it is not the weighted sum of clients' losses that ${rule} assumes. Use the scope "local", or the strategy "primal-dual"`;
    }
  }
  if (objective.needs?.manyClasses && strategies.get(task.strategy.name).changesLocal) {
    return `steps only the sampled classes, and the strategy ${quoted(task.strategy.name)} changes every weight's gradient. Use "primal-dual" or "fedavg"`;
  }
  return objectionTo(objective, task);
}

function validationObjection(choice: Choice, task: ObjectivePairing): string | undefined {
  const [objective, trained] = [createObjective(choice), createObjective(task.objective)];
  if (objective.needs?.smoothAlternative)
    return `is not smooth, as a validation objective must be. Use ${objective.needs.smoothAlternative}`;
  if (objective.pooling) return 'is pooled, but sees the validation rows alone. Use the scope "local"';
  if ((objective.pass ?? trained.pass) && choice.name !== task.objective.name) {
    return `runs the model in another way than the objective ${quoted(task.objective.name)}. Remove "validationObjective"`;
  }
  const differs = (['outputs', 'answerTokens'] as const).some((key) => objective.needs?.[key] !== trained.needs?.[key]);
  if (labelKindOf(choice) !== labelKindOf(task.objective) || differs) {
    return `reads other labels or outputs than the objective ${quoted(task.objective.name)}. Choose one of the same kind`;
  }
  return objectionTo(objective, task);
}

/** Refuses an objective that is unsound or impossible with the rest of the task, and names the nearest choice that works. */
export function checkObjectives(task: ObjectivePairing, context: z.RefinementCtx): void {
  if (context.issues.length > 0) return;
  const { validationObjective } = task;
  const objections = {
    objective: clientObjection(task),
    validationObjective: validationObjective && validationObjection(validationObjective, task),
  };
  for (const key of ['objective', 'validationObjective'] as const) {
    if (objections[key] === undefined) continue;
    context.addIssue({ code: 'custom', path: [key], message: `is ${task[key]?.name}, which ${objections[key]}.` });
  }
  if (task.warmUpRounds && !createObjective(task.objective).needs?.twoClasses) {
    const message = `is for objectives that rank two classes, and ${quoted(task.objective.name)} does not. Remove it.`;
    context.addIssue({ code: 'custom', path: ['warmUpRounds'], message });
  }
}

/** The input with the preset model that its objective needs, where it names no model itself. */
export function withNeededModel(input: unknown): unknown {
  const { model, objective }: { model?: unknown; objective?: Choice | string } = Object(input);
  if (model !== undefined || objective === undefined) return input;
  try {
    return { ...Object(input), model: createObjective(objective).needs?.model };
  } catch {
    // The task's own schema words what is wrong with the objective.
    return input;
  }
}
