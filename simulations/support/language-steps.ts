// Steps of dft and disco at seeded weights, with all that simulations/experiments/language/reference.py needs to repeat them.
import { pathToFileURL } from 'node:url';
import { createRunContext, readValidation } from '../../server/run/context.js';
import type { Choice } from '../../shared/components/registry.js';
import { selectRows } from '../../shared/data/dataset.js';
import { unpackRows } from '../../shared/data/language/rows.js';
import { Random } from '../../shared/math/random.js';
import { flatWeights } from '../../shared/model/definition.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { SampledBatch } from '../../shared/objectives/parts/completions.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';

export type TicketTask = Omit<TaskInput, 'model' | 'objective'> & { model: Choice; objective: Choice };
type Sizes = Record<'site' | 'validation' | 'test', number>;

/** The example's made-up federation, written into `folder`. */
export async function ticketTask(folder: string, objective: string, seed?: number, rows?: Sizes): Promise<TicketTask> {
  return (await import(pathToFileURL('examples/language/tickets.js').href)).ticketTask(folder, objective, seed, rows);
}

export interface StepResult {
  /** The log-probability of every token as the first of the first row's answer. */
  readonly next: number[];
  readonly value: number;
  readonly gradient: number[];
  readonly product: number[];
}

/** The batches are rows of the validation set, and share tracked state. `spread` is that of the adapters' changes. */
export async function languageSteps(
  task: TaskInput,
  batches: readonly number[][],
  spread: number,
  engine?: 'tfjs',
): Promise<{ request: object; results: StepResult[] }> {
  const resolved = resolveTask(task);
  const { network, briefing, validation } = await createRunContext(resolved, await readValidation(resolved), {
    engine,
  });
  const objective = createObjective(resolved.objective);
  const reference = flatWeights(briefing.model);
  const random = new Random('language steps');
  const near = (w: Float32Array): Float32Array => w.map((weight) => weight + spread * random.normal());
  const [state, steps, results] = [{}, [] as object[], [] as StepResult[]];
  for (const [seed, ids] of batches.entries()) {
    const roundWeights = near(reference);
    const [w, v] = [near(roundWeights), near(new Float32Array(reference.length))];
    const batch = { ...selectRows(validation, ids), ids, seed, round: 1, reference, roundWeights };
    const loss = new BatchLoss(network, objective, batch, state);
    const { value, gradient } = await loss.evaluate(w);
    loss.commit();
    const rows = unpackRows(batch.inputs, network.inputSize);
    const next = (await network.outputs(w, batch)).subarray(rows[0].answerTokens, network.outputSize);
    results.push({ next: [...next], value, gradient: [...gradient], product: [...(await loss.hvp(w, v))] });
    const sampled = (await loss.pass()).batch as SampledBatch;
    const samples = sampled.samples.map((own) => own.map(({ answer }) => answer));
    const prompts = rows.map((row, i) => ({ ...row, id: ids[i], samples: samples[i] }));
    steps.push({ w: [...w], v: [...v], old: [...roundWeights], prompts });
  }
  network.dispose();
  const adapters = briefing.model.weights.flatMap(({ name, shape, trainable }) => (trainable ? { name, shape } : []));
  return { request: { path: resolved.model.path, options: resolved.objective, adapters, steps }, results };
}

/** The cases of test/vectors/language.json. */
export const TINY_CASES: readonly Choice[] = [
  { name: 'dft' },
  { name: 'dft', perToken: true, temperature: 0.5, gamma: 0.3, samples: 3 },
  { name: 'disco', temperature: 0.5, maxKl: 1e-4, penalty: 1e5 },
  { name: 'disco', risk: 'auc', surrogate: 'squared-hinge', match: 'start' },
];

export async function tinySteps(folder: string, choice: Choice, engine?: 'tfjs'): ReturnType<typeof languageSteps> {
  const task = await ticketTask(folder, choice.name);
  const model = { ...task.model, lora: { rank: 1, weights: ['blocks.0.qkv', 'blocks.1.down'] } };
  const batches = [
    [0, 1, 2, 3],
    [4, 2, 0, 5],
  ];
  return languageSteps({ ...task, model, objective: { ...task.objective, ...choice } }, batches, 0.1, engine);
}
