import { type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';
import { SteelyardError } from '../errors.js';
import { type OpenFile, readBytes } from '../files.js';
import { printable, quoted } from '../text.js';
import { openBytes } from './bytes.js';
import { countLines, requireText, textBlocks } from './decode.js';

const PROBLEMS: Readonly<Record<string, string>> = {
  InvalidSymbol: 'this is not a JSON value (text needs double quotes)',
  InvalidNumberFormat: 'this is not a number',
  PropertyNameExpected: 'a key in double quotes is expected',
  ValueExpected: 'a value is expected',
  ColonExpected: 'a colon is missing',
  CommaExpected: 'a comma is missing',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  EndOfFileExpected: 'there is more after the end of the value',
  UnexpectedEndOfString: 'a closing quote is missing',
  InvalidEscapeCharacter: 'a backslash must be written twice (in a path, / will do)',
};

const keyOrders: WeakMap<object, string[]> = new WeakMap();

/** The keys of an object from `parseJson` in the file's order. JavaScript sorts keys that are whole numbers. */
export function keysInOrder(object: object): string[] {
  return keyOrders.get(object) ?? Object.keys(object);
}

/** JSON, in which comments and trailing commas are allowed and a repeated key is not. */
export function parseJson(text: string, name: string, firstLine = 1): unknown {
  const errorAt = (offset: number, problem: string): SteelyardError => {
    const column = offset - text.slice(0, offset).lastIndexOf('\n');
    return new SteelyardError(
      `${name}, line ${firstLine + countLines(text, 0, offset)}, column ${column}: ${problem}.`,
    );
  };
  const valueOfNode = ({ type, value, children = [] }: Node): unknown => {
    if (type === 'array') return children.map(valueOfNode);
    if (type !== 'object') return value;
    const entries = new Map<string, unknown>();
    for (const { children: [key, item] = [] } of children) {
      if (entries.has(key.value)) throw errorAt(key.offset, `the key ${quoted(key.value)} is given twice. Keep one`);
      entries.set(key.value, valueOfNode(item));
    }
    const object = Object.fromEntries(entries);
    const keys = [...entries.keys()];
    if (keys.some((key) => /^\d/.test(key))) keyOrders.set(object, keys);
    return object;
  };
  try {
    const errors: ParseError[] = [];
    const tree = parseTree(text, errors, { allowTrailingComma: true });
    if (tree && errors.length === 0) return valueOfNode(tree);
    const [{ error, offset, length }] = errors;
    const problem = PROBLEMS[printParseErrorCode(error)] ?? 'this is not valid JSON';
    throw errorAt(offset, `${problem}, at ${length > 0 ? quoted(text.slice(offset, offset + length)) : 'the end'}`);
  } catch (error) {
    throw error instanceof RangeError ? errorAt(0, 'the values are nested too deeply') : error;
  }
}

/** A JSON file in any encoding that a table may have. */
export async function readJson(open: OpenFile, path: string, maxBytes: number): Promise<unknown> {
  const name = printable(path);
  const { rest } = await openBytes(() => open(path), name);
  const bytes = await readBytes(() => rest, path, maxBytes);
  let text = '';
  const file = await openBytes(() => [bytes], name);
  await requireText(file, name);
  for await (const block of textBlocks(file, name, { legacy: false })) text += block;
  if (text.trim() === '') throw new SteelyardError(`${name} is empty. It should hold JSON.`);
  return parseJson(text.trimEnd(), name);
}
