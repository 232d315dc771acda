import type * as z from 'zod';
import { type Choice, Registry } from '../components/registry.js';
import { objectives } from '../objectives/index.js';
import { optimizers } from '../optimizers/index.js';
import type { Need, OptimizerDefinition } from '../optimizers/optimizer.js';
import { strategies } from '../strategies/index.js';
import { quoted } from '../text.js';

/** What a coordinator cannot supply: it has the round's move, and no batch. */
const CLIENT_ONLY: Partial<Readonly<Record<Need, string>>> = {
  value: "the loss's value",
  hvp: 'Hessian-vector products',
  'second-gradient': 'a second gradient on the same batch',
  rollouts: 'rollouts',
};

/** What this optimizer needs that only a client has, if anything. */
export function clientOnlyNeed({ needs = [] }: OptimizerDefinition): string | undefined {
  return needs.map((need) => CLIENT_ONLY[need]).find((words) => words !== undefined);
}

let onServer: { readonly known: number; readonly registry: Registry<OptimizerDefinition> } | undefined;

/** The optimizers with their server defaults. The unfit ones are there too, so that their refusal can say why. */
export function serverOptimizerSchema(): z.ZodType<Choice> {
  const all = optimizers.all();
  if (onServer?.known !== all.length) {
    const entries = all.map((entry) => ({ ...entry, taskDefaults: entry.serverDefaults }));
    onServer = { known: all.length, registry: new Registry('optimizer', entries) };
  }
  return onServer.registry.schema();
}

interface OptimizerPairing {
  readonly strategy: Choice;
  readonly objective: Choice;
  readonly optimizer: Choice;
  readonly serverOptimizer?: Choice;
}

/** Refuses an optimizer that cannot work where the task puts it. */
export function checkOptimizers(task: OptimizerPairing, context: z.RefinementCtx): void {
  const { strategy, objective, optimizer, serverOptimizer } = task;
  const refuse = (key: string, { name }: Choice, why: string): void =>
    context.addIssue({ code: 'custom', path: [key], message: `cannot be ${quoted(name)}, which ${why}` });

  const { needs = [] } = optimizers.get(optimizer.name);
  const { changesLocal } = strategies.get(strategy.name);
  const definition = objectives.get(objective.name);
  if (needs.includes('value') && !definition.nonNegative) {
    const why = `divides by the loss, and ${quoted(objective.name)} can go below 0. Use "momentum" or "adam".`;
    refuse('optimizer', optimizer, why);
  }
  if (needs.includes('rollouts') && objective.name !== 'own') {
    refuse('optimizer', optimizer, 'needs rollouts, and so the objective "own". On rows of data use "storm".');
  }
  if (needs.includes('value') && changesLocal === 'gradient') {
    refuse(
      'optimizer',
      optimizer,
      `needs the loss behind each gradient, and ${quoted(strategy.name)} shifts the gradient alone. Use "sgd".`,
    );
  }
  if (needs.includes('rollouts') && changesLocal !== undefined) {
    refuse('optimizer', optimizer, `draws its own batches, which ${quoted(strategy.name)} cannot correct. Use "adam".`);
  }
  const lacking = serverOptimizer && clientOnlyNeed(optimizers.get(serverOptimizer.name));
  if (serverOptimizer && lacking) {
    refuse('serverOptimizer', serverOptimizer, `needs ${lacking}. Make it the task's "optimizer" instead.`);
  }
}
