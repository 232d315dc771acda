import type { Random } from '../../math/random.js';
import { distinctBy, packRows, type TokenRow } from './rows.js';

/** Each row's outputs are as long as the vocabulary, so few are held at once. */
const ROWS_AT_ONCE = 128;

/**
 * A network whose outputs for a row are `answerTokens` log-probabilities, those of the answer's tokens, and then the
 * log-probability of each token of the vocabulary as the first after the prompt.
 */
export interface LanguageNetwork {
  readonly inputSize: number;
  readonly outputSize: number;
  outputs(w: Float32Array, batch: { readonly inputs: Float32Array }): Promise<Float32Array>;
}

export interface Completion extends TokenRow {
  /** Of each token of the answer, under the model that wrote it. */
  readonly logProbabilities: readonly number[];
}

/** Without `random` it is the likeliest. */
function drawToken(logProbabilities: Float32Array, random?: Random): number {
  let left = random?.uniform() ?? Number.POSITIVE_INFINITY;
  let likeliest = 0;
  for (let token = 0; token < logProbabilities.length; token++) {
    if (random) left -= Math.exp(logProbabilities[token]);
    if (left < 0) return token;
    if (logProbabilities[token] > logProbabilities[likeliest]) likeliest = token;
  }
  return likeliest;
}

/** Answers each row's prompt, token by token: by sampling where the row has a stream of `random`, and else greedily. */
export async function complete(
  network: LanguageNetwork,
  w: Float32Array,
  rows: readonly (TokenRow & { readonly random?: Random })[],
): Promise<Completion[]> {
  const { inputSize, outputSize } = network;
  const drafts = rows.map((row) => ({ ...row, answer: [] as number[], logProbabilities: [] as number[] }));
  for (let first = 0; first < drafts.length; first += ROWS_AT_ONCE) {
    let open = drafts.slice(first, first + ROWS_AT_ONCE);
    while (open.length > 0) {
      const soFar = open.map((draft) => ({ ...draft, prompt: [...draft.prompt, ...draft.answer], answer: [] }));
      const { distinct, places } = distinctBy(soFar, ({ prompt }) => prompt.join());
      const z = await network.outputs(w, { inputs: packRows(distinct, inputSize) });
      for (const [i, { answer, logProbabilities, answerTokens, random }] of open.entries()) {
        const next = z.subarray(places[i] * outputSize + answerTokens, (places[i] + 1) * outputSize);
        const token = drawToken(next, random);
        answer.push(token);
        logProbabilities.push(next[token]);
      }
      open = open.filter(
        ({ answer, answerTokens, endToken }) => answer.length < answerTokens && answer.at(-1) !== endToken,
      );
    }
  }
  return drafts;
}
