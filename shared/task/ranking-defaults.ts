// Defaults for ranking a rare class in a table. docs/objectives.md gives the reasons, and measures them.
import { isRecord } from '../guards.js';

const WHOLE_CURVE: readonly unknown[] = ['auc', 'auc-margin', 'ap', 'roap'];
/** A part of the curve rests on so few validation rows that the whole AUC chooses a better model for it. */
const PARTIAL: readonly unknown[] = [
  'llpauc',
  'scent',
  'pauc-one-way',
  'pauc-one-way-cvar',
  'pauc-two-way',
  'pauc-two-way-cvar',
];
const DENSE_MODELS: readonly unknown[] = ['mlp', 'linear'];
const PAIR_LOSS_OPTIONS: readonly string[] = ['surrogate', 'scores', 'margin', 'scale'];

const LR = 0.15;
const WEIGHT_DECAY = 0.003;
const MAX_WARM_UP_ROUNDS = 100;

function choiceOf(input: unknown): Record<string, unknown> {
  return isRecord(input) ? input : { name: input };
}

/** The step size presumes scaled columns, and weight decay would wear down a model that is trained already. */
function isPlainTable({ model = 'mlp', text, encoder, scaling, label }: Record<string, unknown>): boolean {
  const hasSeveralLabels = String(label).includes(',');
  return DENSE_MODELS.includes(choiceOf(model).name) && !text && !encoder && scaling !== 'none' && !hasSeveralLabels;
}

/** A steeper pair loss ranks with smaller weights, so that the weight decay costs less on an easy table. */
function withSteeperLoss(objective: Record<string, unknown>): Record<string, unknown> {
  const isOpen = objective.name === 'auc' && PAIR_LOSS_OPTIONS.every((key) => objective[key] === undefined);
  return isOpen ? { ...objective, scale: 2 } : objective;
}

/** The settings belong together, so a task that names its optimizer gets none of them. Every stored task names it. */
export function withRankingDefaults(input: unknown): unknown {
  if (!isRecord(input) || input.optimizer !== undefined || !isPlainTable(input)) return input;
  const objective = choiceOf(input.objective);
  const { name, loss = 'pairs', scope = 'local', l2 } = objective;
  if (![...WHOLE_CURVE, ...PARTIAL].includes(name) || loss !== 'pairs' || scope !== 'local') return input;
  const third = Number.isInteger(input.rounds) ? Math.floor(Number(input.rounds) / 3) : MAX_WARM_UP_ROUNDS;
  return {
    ...input,
    objective: withSteeperLoss(objective),
    optimizer: { name: 'sgd', lr: LR, weightDecay: l2 === undefined ? WEIGHT_DECAY : 0 },
    warmUpRounds: input.warmUpRounds ?? Math.max(0, Math.min(MAX_WARM_UP_ROUNDS, third)),
    earlyStopping:
      input.earlyStopping ?? (input.validationObjective ? {} : { by: PARTIAL.includes(name) ? 'auc' : 'metric' }),
  };
}
