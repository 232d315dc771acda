// What the objectives of a language model share: they run it on answers that it wrote, beside or in place of the rows'.
import * as z from 'zod';
import { count } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import { distinctBy, packRows, type TokenRow, unpackRows, wordsOf } from '../../data/language/rows.js';
import { type Completion, complete } from '../../data/language/sampling.js';
import type { Network, OutputHvp } from '../../engines/network.js';
import { SteelyardError } from '../../errors.js';
import { gather } from '../../math/gather.js';
import { sum } from '../../math/vectors.js';
import type { Batch, Objective, Pass, PassNetwork, Point } from '../objective.js';
import { Term } from './term.js';

/** Each row's outputs are as long as the vocabulary, so few are held at once. */
const MEASURED_AT_ONCE = 16;

export const languageOptions = {
  answerTokens: count(8, "The most tokens in an answer. The rest of the model's length is for the prompt.", 4096),
  match: z
    .enum(['exact', 'start', 'end'])
    .default('exact')
    .describe("A completion is right if it is the row's answer, starts with it, or ends with it."),
};

export interface Sample extends Completion {
  readonly isRight: boolean;
}

/** Some answers to one prompt, with the log-probability of each of their tokens at the weights of the evaluation. */
export type ScoredSamples = readonly (Sample & { readonly tokens: Term })[];

/** A batch with equally many answers for each row. The row's outputs are `answerTokens` log-probabilities for each. */
export interface SampledBatch extends Batch {
  readonly samples: readonly (readonly Sample[])[];
}

export interface LanguageMethod {
  /** The answers that are scored for each row. */
  answers(rows: readonly TokenRow[], batch: Batch, network: Network): Promise<Completion[][]>;
  risk(point: Point, prompts: readonly ScoredSamples[]): Term;
  /** One prompt's part of each metric. They are averaged. */
  metrics(samples: ScoredSamples): Record<string, number>;
}

function matches(completion: TokenRow, row: TokenRow, match: OptionsOf<typeof languageOptions>['match']): boolean {
  const [given, wanted] = [wordsOf(completion), wordsOf(row)];
  const part = { exact: given, start: given.slice(0, wanted.length), end: given.slice(-wanted.length) }[match];
  return part.join() === wanted.join();
}

function scoredSamples({ z, width, batch }: Point): ScoredSamples[] {
  return (batch as SampledBatch).samples.map((own, row) =>
    own.map((sample, k) => {
      const first = row * width + k * sample.answerTokens;
      return { ...sample, tokens: z.pick(sample.answer.map((_, t) => first + t)) };
    }),
  );
}

/** Runs the network on each distinct answer once, and keeps only the outputs for its tokens. */
function scoring(network: Network, samples: SampledBatch['samples'], answerTokens: number): PassNetwork {
  const { distinct, places } = distinctBy(samples.flat(), ({ prompt, answer }) => `${prompt} ${answer}`);
  const batch = { inputs: packRows(distinct, network.inputSize) };
  const kept = new Int32Array(places.length * answerTokens).map(
    (_, i) => places[Math.floor(i / answerTokens)] * network.outputSize + (i % answerTokens),
  );
  const pullBack = (adjoints: Float32Array[], fill: (parts: Float32Array[]) => void): void => {
    const parts = adjoints.map(() => new Float32Array(kept.length));
    fill(parts);
    for (const [k, part] of parts.entries()) for (const [i, place] of kept.entries()) adjoints[k][place] += part[i];
  };
  return {
    outputSize: kept.length / samples.length,
    outputs: async (w) => gather(await network.outputs(w, batch), kept),
    gradient: (w, _, fill, into) =>
      network.gradient(w, batch, (z, dz) => pullBack([dz], ([part]) => fill(gather(z, kept), part)), into),
    hvp(w, v, _, fill, into) {
      const outputHvp: OutputHvp = (z, rz, ...adjoints) =>
        pullBack(adjoints, ([dz, rdz]) => fill(gather(z, kept), gather(rz, kept), dz, rdz));
      return network.hvp(w, v, batch, outputHvp, into);
    },
  };
}

function rowsOf({ inputs }: Batch, { inputSize, outputSize }: Network, answerTokens: number): TokenRow[] {
  const rows = unpackRows(inputs, inputSize);
  if (outputSize > answerTokens && rows.every((row) => row.answerTokens === answerTokens)) return rows;
  throw new SteelyardError(
    'This objective needs the model and the rows of a language task: see docs/language-models.md.',
  );
}

export function languageObjective(
  { answerTokens, match }: OptionsOf<typeof languageOptions>,
  method: LanguageMethod,
  needs?: Objective['needs'],
): Objective {
  const risk: Objective['risk'] = (point) => method.risk(point, scoredSamples(point));

  const pass = async (network: Network, batch: Batch): Promise<Pass> => {
    const rows = rowsOf(batch, network, answerTokens);
    const samples = (await method.answers(rows, batch, network)).map((own, row) =>
      own.map((answer) => ({ ...answer, isRight: matches(answer, rows[row], match) })),
    );
    // The samples have all that is needed of the reference model.
    const sampled: SampledBatch = { ...batch, reference: undefined, samples };
    const scorer = scoring(network, samples, answerTokens);
    return { batch: sampled, network: () => scorer };
  };

  return {
    needs: { ...needs, answerTokens },
    risk,
    pass,
    checkTask: ({ model }) =>
      model.name === 'file' ? undefined : 'needs a causal language model. Give its ONNX file as "model"',
    async measure(network, w, whole) {
      const { inputSize } = network;
      const totals: Record<string, number> = {};
      const add = (parts: Record<string, number>): void => {
        for (const [name, part] of Object.entries(parts)) totals[name] = (totals[name] ?? 0) + part;
      };
      for (let first = 0; first < whole.inputs.length; first += MEASURED_AT_ONCE * inputSize) {
        const inputs = whole.inputs.subarray(first, first + MEASURED_AT_ONCE * inputSize);
        const { batch, network: scorer } = await pass(network, { ...whole, inputs, roundWeights: w });
        const rows = unpackRows(inputs, inputSize);
        const z = Term.of(await scorer().outputs(w, batch));
        const point = { z, rows: rows.length, width: z.length / rows.length, batch };
        const greedy = await complete(network, w, rows);
        const accuracy = sum(greedy.map((completion, row) => Number(matches(completion, rows[row], match))));
        add({ loss: rows.length * risk(point).values[0], accuracy });
        for (const samples of scoredSamples(point)) add(method.metrics(samples));
      }
      return Object.fromEntries(Object.entries(totals).map(([name, total]) => [name, total / whole.labels.length]));
    },
  };
}
