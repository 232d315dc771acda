// The encoding of a language task, from its model and the tokenizer beside it.
import { createReadStream, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { optionsOf } from '../../../shared/components/registry.js';
import { TOKENIZER_FILES } from '../../../shared/data/encoder/spec.js';
import { type Encoding, fitEncoding, type Table } from '../../../shared/data/index.js';
import { readJson } from '../../../shared/data/json.js';
import { FIELDS, packRows } from '../../../shared/data/language/rows.js';
import { type LanguageSpec, languageSchema, MAX_TOKENIZER_BYTES } from '../../../shared/data/language/spec.js';
import { openTokenizer } from '../../../shared/data/language/tokens.js';
import type { Network } from '../../../shared/engines/network.js';
import { SteelyardError } from '../../../shared/errors.js';
import { createObjective } from '../../../shared/objectives/index.js';
import { parseSettings } from '../../../shared/parse-settings.js';
import { fileModel } from '../../../shared/task/models.js';
import type { Task } from '../../../shared/task/task.js';
import { printable, quoted } from '../../../shared/text.js';
import { readModelFile } from '../model-file.js';
import { languageGraph } from './graph.js';

/** The first version of an encoding that may have `language`. */
const LANGUAGE_ENCODING = 4;

async function tokenizerBeside(path: string): Promise<Pick<LanguageSpec, 'tokenizer' | 'endToken'>> {
  const read = (name: string): Promise<unknown> => {
    const file = join(dirname(path), name);
    if (existsSync(file)) return readJson(createReadStream, file, 2 * MAX_TOKENIZER_BYTES);
    throw new SteelyardError(
      `There is no ${name} beside ${printable(path)}. The tokenizer's save_pretrained writes it.`,
    );
  };
  const [vocabulary, config] = TOKENIZER_FILES;
  const tokenizer = JSON.stringify(await read(vocabulary));
  const { eos_token: end }: { eos_token?: unknown } = Object(await read(config));
  const endToken = (await openTokenizer(tokenizer)).token_to_id(String(Object(end).content ?? end ?? ''));
  if (endToken !== undefined) return { tokenizer, endToken };
  throw new SteelyardError(`"eos_token" in ${config} must name the token that ends an answer.`);
}

/** Undefined for any other task. `stored` is the encoding of an earlier run's model, which brings its tokenizer. */
export async function fitLanguage(
  task: Task,
  table: Table,
  stored: Encoding | undefined,
): Promise<{ encoding: Encoding; notes: string[] } | undefined> {
  const answerTokens = createObjective(task.objective).needs?.answerTokens;
  if (answerTokens === undefined && !stored?.language) return undefined;
  const subject = `The objective ${quoted(task.objective.name)}`;
  if (answerTokens === undefined)
    throw new SteelyardError(`${subject} cannot train a language model. Use "dft" or "disco".`);
  const [prompts, answers] = [task.text, task.label].map((names) => [names ?? []].flat());
  if (prompts.length !== 1 || answers.length !== 1 || prompts[0] === answers[0]) {
    throw new SteelyardError(`${subject} needs one column of prompts (--text) and another of answers (--label).`);
  }
  const unused = (['encoder', 'textBuckets', 'features', 'classes', 'positive'] as const).find(
    (key) => task[key] !== undefined,
  );
  if (unused) throw new SteelyardError(`${subject} reads only the tokens of prompts and answers. Remove "${unused}".`);

  const { path } = optionsOf(fileModel, task.model);
  const { length, vocabulary } = await languageGraph(await readModelFile(path));
  if (answerTokens >= length) {
    throw new SteelyardError(
      `The model takes ${length} tokens, so answers of ${answerTokens} leave none for a prompt. ` +
        'Lower "objective.answerTokens", or export the model with more.',
    );
  }
  const given = { ...(stored?.language ?? (await tokenizerBeside(path))), answer: answers[0], answerTokens };
  const language = parseSettings(languageSchema, given, "The model's language settings");
  const ids = (await openTokenizer(language.tokenizer)).get_vocab(true).values();
  if ([...ids].some((id) => id >= vocabulary))
    throw new SteelyardError(`The tokenizer has more tokens than the model's ${vocabulary}, so it is another model's.`);
  const options = { ...task, labelKind: 'none' as const, features: prompts, textBuckets: length + FIELDS.length };
  const { encoding, notes } = fitEncoding(table, options);
  return { encoding: { ...encoding, version: LANGUAGE_ENCODING, language }, notes };
}

/** A model that sees later tokens would read each answer instead of predicting it. */
export async function checkCausal(network: Network, w: Float32Array, language: LanguageSpec): Promise<void> {
  const { inputSize, outputSize } = network;
  const rows = [0, 1].map((token) => ({ ...language, prompt: [0], answer: [token] }));
  const z = await network.outputs(w, { inputs: packRows(rows, inputSize) });
  const next = z.subarray(language.answerTokens, outputSize);
  if (next.some((value, k) => Math.abs(value - z[outputSize + language.answerTokens + k]) > 1e-3))
    throw new SteelyardError('The language model is not causal: its logits for a position depend on later tokens.');
}
