import * as z from 'zod';
import { SteelyardError } from '../errors.js';
import { parseSettings } from '../parse-settings.js';
import { quoted } from '../text.js';
import type { OptionShape } from './registry.js';

export type OptionValue = number | boolean | string;

/** One option of a user's component, as plain data. Its type is that of its default. */
export interface OptionDeclaration<Value extends OptionValue = OptionValue> {
  readonly default: Value;
  readonly description?: string;
  readonly min?: number;
  readonly max?: number;
  readonly above?: number;
  readonly below?: number;
  readonly integer?: boolean;
  /** The only texts allowed. */
  readonly choices?: readonly string[];
}

/** Each option by name: its default alone, or a declaration. */
export type OptionDeclarations<Options> = {
  readonly [Name in keyof Options]: Options[Name] | OptionDeclaration<Options[Name] & OptionValue>;
};

const bound = z.number().optional();
const declarationSchema = z.strictObject({
  default: z.union([z.number(), z.boolean(), z.string()], { error: 'must be a number, a text, true or false.' }),
  description: z.string().default(''),
  min: bound,
  max: bound,
  above: bound,
  below: bound,
  integer: z.boolean().optional(),
  choices: z.array(z.string()).min(1).optional(),
});

function typeOf(declared: z.output<typeof declarationSchema>): z.ZodType<OptionValue> {
  if (typeof declared.default === 'boolean') return z.boolean();
  if (typeof declared.default === 'string') return declared.choices ? z.enum(declared.choices) : z.string();
  let type = declared.integer ? z.number().int() : z.number();
  if (declared.min !== undefined) type = type.min(declared.min);
  if (declared.max !== undefined) type = type.max(declared.max);
  if (declared.above !== undefined) type = type.gt(declared.above);
  if (declared.below !== undefined) type = type.lt(declared.below);
  return type;
}

/** Checks what every user's component has, and turns its declared options into schemas. */
export function declaredOptions(kind: string, given: { name: string; options?: object }): OptionShape {
  if (typeof given?.name !== 'string' || !/^[\w.-]{1,64}$/.test(given.name)) {
    throw new SteelyardError(
      `${/^[aeiou]/.test(kind) ? 'An' : 'A'} ${kind} needs a "name" of up to 64 letters, digits, dots and dashes.`,
    );
  }
  const entries = Object.entries(given.options ?? {}).map(([key, value]: [string, unknown]): [string, z.ZodType] => {
    const subject = `The option ${quoted(key)} of the ${kind} ${quoted(given.name)}`;
    if (key === 'name') throw new SteelyardError(`${subject} needs another name: that one chooses the ${kind}.`);
    const declared = parseSettings(declarationSchema, typeof value === 'object' ? value : { default: value }, subject);
    const type = typeOf(declared);
    const fallback = parseSettings(type, declared.default, `${subject} has a default that`);
    return [key, type.default(fallback).describe(declared.description)];
  });
  return Object.fromEntries(entries);
}
