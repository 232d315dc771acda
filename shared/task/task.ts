import * as z from 'zod';
import { count, fraction } from '../components/fields.js';
import type { Choice } from '../components/registry.js';
import { sourceSchema } from '../data/index.js';
import { dataOptionsShape } from '../data/options.js';
import { isRecord } from '../guards.js';
import { objectives } from '../objectives/index.js';
import { optimizers } from '../optimizers/index.js';
import { parseSettings } from '../parse-settings.js';
import { privacySchema } from '../privacy/settings.js';
import { secureAggregationSettings } from '../secure-aggregation/settings.js';
import { strategies } from '../strategies/index.js';
import { checkBuffer } from './buffer-pairings.js';
import { models } from './models.js';
import { checkObjectives, withNeededModel } from './objective-pairings.js';
import { checkOptimizers, serverOptimizerSchema } from './optimizer-pairings.js';
import { participationSchema } from './participation.js';
import { checkPrivacy, withPrivateStrategy } from './privacy-pairings.js';
import { withRankingDefaults } from './ranking-defaults.js';
import { checkSecureAggregation, withMaskingQuorum } from './secure-aggregation-pairings.js';
import { simulationSchema } from './simulation.js';

const settings = z.strictObject({
  $schema: z.string().optional().describe('Lets an editor find this schema.'),
  version: z
    .literal(1, { error: 'must be 1. A task from a newer Steelyard needs that release.' })
    .default(1)
    .describe('Version of the task format.'),
  validation: sourceSchema.optional().describe("The coordinator's own trusted rows."),
  test: sourceSchema.optional().describe('Rows that are only evaluated.'),
  ...dataOptionsShape,
  rounds: count(300, 'Rounds to run.'),
  warmUpRounds: z
    .int()
    .min(0)
    .optional()
    .describe('First rounds that train on cross-entropy, for an objective that ranks two classes.'),
  seed: z.number().int().default(0).describe('Every random choice derives from it.'),
  localSteps: count(10, 'Optimizer steps that a client takes in a round.', 1e6),
  batchSize: count(64, 'Rows in a batch, on clients and on the coordinator.', 1e6),
  averaging: fraction(0.1, 'The exported model averages about this last share of the rounds; 0 exports the last.'),
  earlyStopping: z
    .union(
      [
        z.literal(false),
        z.strictObject({
          patience: z.number().int().min(1).optional().describe('Stops after this many rounds without a better model.'),
          by: z
            .enum(['loss', 'metric', 'auc'])
            .optional()
            .describe("What chooses the model: the loss, the objective's own metric, or the AUC."),
        }),
      ],
      {
        error:
          'must be false, {} or { "patience": ROUNDS }, with a whole number of at least 1. "by" may be "loss", "metric" or "auc".',
      },
    )
    .default({})
    .describe('Exports an earlier model where that is clearly better on the validation rows; false exports the last.'),
  compression: z
    .enum(['none', '16-bit', '8-bit'])
    .default('none')
    .describe('Quantizes the vectors that are sent, by stochastic rounding. The model keeps 16 bits.'),
  secureAggregation: z
    .union([z.boolean(), secureAggregationSettings], {
      error: 'must be true, false or { "minClients": CLIENTS }, with a whole number of at least 3.',
    })
    .optional()
    .describe('Clients mask their vectors, so that the coordinator sees only sums and a few numbers about each.'),
  privacy: privacySchema.optional().describe('Differential privacy. The noise follows from the budget.'),
  evaluateEvery: count(1, 'Rounds between evaluations on the validation rows.'),
  testEvery: z.number().int().min(1).optional().describe('Rounds between evaluations on `test`, besides the last.'),
  participation: participationSchema.prefault({}).describe('Who takes part in a round.'),
  simulation: simulationSchema.prefault({}).describe('The simulated clients; `serve` ignores it.'),
});

/** A task with every default filled in. */
export interface Task extends z.output<typeof settings> {
  model: Choice;
  strategy: Choice;
  objective: Choice;
  validationObjective?: Choice;
  optimizer: Choice;
  serverOptimizer?: Choice;
}

/** A task as a person writes it. */
export interface TaskInput extends z.input<typeof settings> {
  model?: Choice | string;
  strategy?: Choice | string;
  objective?: Choice | string;
  validationObjective?: Choice | string;
  optimizer?: Choice | string;
  serverOptimizer?: Choice | string;
}

/** Built on each use, since users can register components. */
export function taskSchema(): z.ZodType<Task> {
  return settings
    .extend({
      model: models.schema().prefault('mlp').describe('A preset, or a model file.'),
      strategy: strategies.schema().prefault('primal-dual').describe('How the coordinator combines replies.'),
      objective: objectives.schema().prefault('cross-entropy').describe('What clients minimise.'),
      validationObjective: objectives
        .schema()
        .optional()
        .describe('What client weights are learned for. By default the same.'),
      optimizer: optimizers.schema().prefault('sgd').describe("The clients' local optimizer."),
      serverOptimizer: serverOptimizerSchema()
        .optional()
        .describe("An optimizer that takes each round's aggregated update as its gradient."),
    })
    .superRefine(checkObjectives)
    .superRefine(checkOptimizers)
    .superRefine(checkBuffer)
    .superRefine(checkSecureAggregation)
    .superRefine(checkPrivacy);
}

/** Checks a task and fills in its defaults. A resolved task resolves to itself. */
export function resolveTask(input: unknown, subject = 'The task'): Task {
  const withModel = withLinearModel(withNeededModel(expandModelPath(withPrivateStrategy(keepReleasedMeaning(input)))));
  return withMaskingQuorum(parseSettings(taskSchema(), withRankingDefaults(withModel), subject));
}

/** The keys that release 0.1.0 filled in whenever it stored a task. */
const RESOLVED_KEYS: readonly string[] = [
  ...['version', 'ignore', 'rounds', 'seed', 'localSteps', 'batchSize', 'averaging', 'compression', 'evaluateEvery'],
  ...['participation', 'simulation', 'model', 'strategy', 'objective', 'optimizer'],
];

/** A resolved task without `earlyStopping` was stored by release 0.1.0, and goes on exporting its last model. */
function keepReleasedMeaning(input: unknown): unknown {
  const isReleased = isRecord(input) && input.earlyStopping === undefined && RESOLVED_KEYS.every((key) => key in input);
  return isReleased ? { ...input, earlyStopping: false } : input;
}

/** On hashed text or an embedding, a hidden layer costs much and gains little (docs/text.md). */
function withLinearModel(input: unknown): unknown {
  return isRecord(input) && (input.text ?? input.encoder) !== undefined
    ? { ...input, model: input.model ?? 'linear' }
    : input;
}

function expandModelPath(input: unknown): unknown {
  if (typeof input !== 'object' || input === null || !('model' in input)) return input;
  const isPath = typeof input.model === 'string' && /\.(json|onnx|keras|h5|hdf5|pb)$/i.test(input.model);
  return isPath ? { ...input, model: { name: 'file', path: input.model } } : input;
}
