import * as z from 'zod';
import { SteelyardError } from './errors.js';
import { suggest } from './suggest.js';
import { printable, quoted } from './text.js';

// zod's compiled parsers need `eval`, which a page's content security policy may forbid.
z.config({ jitless: true });

const TYPE_NAMES: Readonly<Record<string, string>> = {
  int: 'a whole number',
  number: 'a number',
  string: 'text in quotes',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
};

function shown(value: unknown): string {
  if (typeof value === 'string') return quoted(value);
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** Words a problem so that it completes a sentence that starts with the key. */
function describe(issue: z.core.$ZodRawIssue): string | undefined {
  const unit = issue.origin === 'array' ? ' entries long' : issue.origin === 'string' ? ' characters long' : '';
  const actual = unit === '' ? `, not ${shown(issue.input)}.` : '.';
  switch (issue.code) {
    case 'unrecognized_keys': {
      const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
      return issue.keys.map((key) => `has an unknown key ${quoted(key)}. ${suggest(key, known)}`).join(' It also ');
    }
    case 'invalid_type': {
      const wanted = TYPE_NAMES[issue.expected] ?? issue.expected;
      return issue.input === undefined ? `is missing: give ${wanted}.` : `must be ${wanted}${actual}`;
    }
    case 'too_small':
      return `must be ${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}${unit}${actual}`;
    case 'too_big':
      return `must be ${issue.inclusive ? 'at most' : 'below'} ${issue.maximum}${unit}${actual}`;
    case 'invalid_value':
      return `cannot be ${shown(issue.input)}. ${suggest(String(issue.input), issue.values.map(String))}`;
    case 'invalid_union':
      return `cannot be ${shown(issue.input)}: see the task reference for its forms.`;
    default:
      return undefined;
  }
}

function keyOf(path: readonly PropertyKey[]): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return printable(steps.join('').replace(/^\./, ''));
}

/** Checks settings that a person wrote. The error names `subject`, each wrong key and its fix. */
export function parseSettings<Output>(schema: z.ZodType<Output>, input: unknown, subject: string): Output {
  const result = schema.safeParse(input, { error: describe });
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => `${path.length === 0 ? 'It' : `"${keyOf(path)}"`} ${message}`);
  throw new SteelyardError(`${subject} is not valid. ${problems.join(' ')}`);
}
