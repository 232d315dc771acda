import { SteelyardError } from '../../errors.js';
import { yieldToEventLoop } from '../../event-loop.js';
import { quoted } from '../../text.js';
import type { EmbedOptions } from '../encoder/encoder.js';
import { type Encoding, featureWidth } from '../encoding.js';
import { requireColumn, spellingAt, type Table } from '../table.js';
import { hashNgrams } from './ngrams.js';

/** The rest of a longer text is not read. Stored runs depend on it. */
const MAX_CHARACTERS = 20_000;

/** A column of text, and where in the inputs each row's vector goes. */
interface TextColumn {
  readonly name: string;
  readonly norm: number;
  readonly texts: readonly string[];
  vectorOf(row: number): Float32Array;
}

function textColumns(table: Table, { features, inputShape: [rowWidth] }: Encoding, inputs: Float32Array): TextColumn[] {
  if (table.matrix) throw new SteelyardError(`${table.name} holds only numbers, but the task reads text. Pass rows.`);
  let end = 0;
  return features.flatMap((feature) => {
    const [offset, width] = [end, featureWidth(feature)];
    end += width;
    if (feature.kind !== 'text') return [];
    const column = requireColumn(table, feature.name, 'for "text"');
    return {
      ...feature,
      texts: Array.from({ length: table.rows }, (_, row) => spellingAt(table, column, row)),
      vectorOf: (row: number) => inputs.subarray(row * rowWidth + offset, row * rowWidth + offset + width),
    };
  });
}

function lengthNotes(file: string, { name, texts }: TextColumn): string[] {
  const note = (count: number, what: string): string[] =>
    count > 0 ? [`${file}: ${count} of ${texts.length} texts in ${quoted(name)} ${what}.`] : [];
  const limit = MAX_CHARACTERS.toLocaleString('en-US');
  return [
    ...note(texts.filter((text) => text === '').length, 'are empty'),
    ...note(texts.filter((text) => text.length > MAX_CHARACTERS).length, `were cut to ${limit} characters`),
  ];
}

/** Fills the inputs of the text features, and returns notes. */
export async function encodeText(
  table: Table,
  encoding: Encoding,
  inputs: Float32Array,
  { encoder, cache, onEncoding, labels }: EmbedOptions & { readonly labels?: 'required' | 'ignored' },
): Promise<string[]> {
  const columns = textColumns(table, encoding, inputs);
  if (encoding.language)
    return (await import('../language/tokens.js')).encodePrompts(table, encoding, inputs, labels !== 'ignored');
  for (let row = 0; row < table.rows; row++) {
    for (const { texts, norm, vectorOf } of columns) {
      const text = texts[row].slice(0, MAX_CHARACTERS);
      if (!encoder) hashNgrams(text, vectorOf(row), norm);
      else if (text !== '') vectorOf(row).set(encoder.inputsOf(await encoder.embed(text, cache)));
    }
    await yieldToEventLoop();
    if (encoder) await onEncoding?.({ stage: 'encode', done: row + 1, total: table.rows });
  }
  return columns.flatMap((column) => lengthNotes(table.name, column));
}
