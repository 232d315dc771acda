// From text to tokens and back. Only a run of a language model loads this module.
import type { Tokenizer } from '@huggingface/tokenizers';
import { messageOf, SteelyardError } from '../../errors.js';
import { yieldToEventLoop } from '../../event-loop.js';
import { whenMissing } from '../../optional-package.js';
import { parseSettings } from '../../parse-settings.js';
import { printable } from '../../text.js';
import type { Encoding } from '../encoding.js';
import { cellError, requireColumn, spellingAt, type Table } from '../table.js';
import { FIELDS, packRows, unpackRows, wordsOf } from './rows.js';
import { complete, type LanguageNetwork } from './sampling.js';
import { type LanguageSpec, languageSchema } from './spec.js';

export async function openTokenizer(json: string): Promise<Tokenizer> {
  const { Tokenizer } = await import('@huggingface/tokenizers').catch(whenMissing('@huggingface/tokenizers'));
  try {
    return new Tokenizer(JSON.parse(json), {});
  } catch (cause) {
    throw new SteelyardError(`The tokenizer cannot be read: ${printable(messageOf(cause).slice(0, 200))}`, { cause });
  }
}

const opened: WeakMap<Encoding, LanguageSpec & { readonly codec: Tokenizer }> = new WeakMap();

async function languageOf(encoding: Encoding): Promise<LanguageSpec & { readonly codec: Tokenizer }> {
  const spec = parseSettings(languageSchema, encoding.language, "The run's language settings");
  const language = opened.get(encoding) ?? { ...spec, codec: await openTokenizer(spec.tokenizer) };
  opened.set(encoding, language);
  return language;
}

/** Fills `inputs` with the tokens of each row, and returns notes. */
export async function encodePrompts(
  table: Table,
  encoding: Encoding,
  inputs: Float32Array,
  withAnswers: boolean,
): Promise<string[]> {
  const { codec, answer: answerName, answerTokens, endToken } = await languageOf(encoding);
  const [width] = encoding.inputShape;
  const promptTokens = width - FIELDS.length - answerTokens;
  const prompts = requireColumn(table, encoding.columns[0], 'for the prompts');
  const answers = withAnswers ? requireColumn(table, answerName, 'for the answers') : undefined;
  // A tokenizer's opening tokens are kept, but not one that would end the text before its answer.
  const tokensOf = (text: string): number[] => {
    const { ids } = codec.encode(text);
    return ids.at(-1) === endToken ? ids.slice(0, -1) : ids;
  };
  const cut = { prompts: 0, answers: 0 };
  for (let row = 0; row < table.rows; row++) {
    const text = spellingAt(table, prompts, row);
    const prompt = tokensOf(text);
    if (text === '' || prompt.length === 0) throw cellError(table, prompts, row, 'is no prompt. Give every row one.');
    // An answer is tokenized where it stands, since most tokenizers join a space to the word after it.
    const answer = answers ? tokensOf(`${text} ${spellingAt(table, answers, row)}`.trim()).slice(prompt.length) : [];
    if (answers && answer.length === 0) throw cellError(table, answers, row, 'is no answer. Give every row one.');
    if (prompt.length > promptTokens) cut.prompts++;
    if (answer.length > answerTokens) cut.answers++;
    const kept = { prompt: prompt.slice(-promptTokens), answer: [...answer, endToken].slice(0, answerTokens) };
    inputs.set(packRows([{ ...kept, answerTokens, endToken }], width), row * width);
    await yieldToEventLoop();
  }
  const limits = { prompts: `last ${promptTokens}`, answers: `first ${answerTokens}` };
  return (['prompts', 'answers'] as const)
    .filter((kind) => cut[kind] > 0)
    .map((kind) => `${table.name}: ${cut[kind]} of ${table.rows} ${kind} were cut to their ${limits[kind]} tokens.`);
}

/** The greedy completion of each encoded row. */
export async function completeRows(
  { network, weights, encoding }: { network: LanguageNetwork; weights: Float32Array; encoding: Encoding },
  inputs: Float32Array,
): Promise<{ prediction: string }[]> {
  const { codec } = await languageOf(encoding);
  const completions = await complete(network, weights, unpackRows(inputs, network.inputSize));
  const asWritten = { clean_up_tokenization_spaces: false };
  return completions
    .map(wordsOf)
    .map((words) => ({ prediction: words.length > 0 ? codec.decode([...words], asWritten).trim() : '' }));
}
