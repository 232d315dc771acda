import type * as z from 'zod';
import { SteelyardError } from '../errors.js';
import { optimizers } from '../optimizers/index.js';
import { suggest } from '../suggest.js';
import { quoted } from '../text.js';
import { taskJsonSchema } from './json-schema.js';
import { clientOnlyNeed } from './optimizer-pairings.js';

type Schema = z.core.JSONSchema.BaseSchema;

export interface Setting {
  readonly name: string;
  /** What it takes, in words. */
  readonly type: string;
  /** Inside a task. Absent where it has none. */
  readonly default?: unknown;
  readonly required?: true;
  readonly description: string;
}

export interface Listed {
  readonly name: string;
  readonly summary: string;
  readonly options: readonly Setting[];
  readonly notes: readonly string[];
}

/** The components that one key of a task chooses among. */
export interface Family {
  /** A plural, such as "strategies". */
  readonly kind: string;
  readonly key: string;
  /** Options that all of them take. A component lists one again only where its own differs. */
  readonly common: readonly Setting[];
  readonly components: readonly Listed[];
}

export interface Catalogue {
  readonly version: 1;
  /** Every key of a task; nested ones are dotted. */
  readonly keys: readonly Setting[];
  readonly families: readonly Family[];
}

function schemasIn(list: unknown): Schema[] {
  return [list].flat().filter((item): item is Schema => typeof item === 'object' && item !== null);
}

function propertiesOf(schema: Schema): [string, Schema][] {
  return Object.entries(schema.properties ?? {}).map(([key, value]) => [key, schemasIn(value)[0] ?? {}]);
}

function nameOf(schema: Schema): string | undefined {
  const name = schemasIn(schema.properties?.name)[0]?.const;
  return typeof name === 'string' ? name : undefined;
}

function formsOf(schema: Schema): Schema[] {
  return schemasIn(schema.oneOf ?? schema.anyOf);
}

function rangeOf({ minimum, exclusiveMinimum, maximum, exclusiveMaximum }: Schema): string {
  const bounds = { '≥': minimum, '>': exclusiveMinimum, '≤': maximum, '<': exclusiveMaximum };
  const given = Object.entries(bounds).filter(([, bound]) => Math.abs(Number(bound)) < Number.MAX_SAFE_INTEGER);
  return given.map(([sign, bound]) => ` ${sign} ${bound}`).join(',');
}

function typeOf(schema: Schema): string {
  const forms = formsOf(schema);
  if (forms.some(nameOf)) return 'name or { name, ...options }';
  if (forms.length > 0) return forms.map(typeOf).join(' or ');
  const values = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (values) return values.map((value) => JSON.stringify(value)).join(' or ');
  if (schema.type === 'array') return `list of ${typeOf(schemasIn(schema.items)[0] ?? {})}`;
  if (schema.properties) return `{ ${Object.keys(schema.properties).join(', ')} }`;
  return `${[schema.type ?? 'value'].flat().join(' or ')}${rangeOf(schema)}`;
}

function same(a: Setting, b: Setting): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** The options that every component has, and most have alike. */
function commonTo(lists: readonly Setting[][]): Setting[] {
  return lists[0].filter((option) => {
    const namesakes = lists.flat().filter(({ name }) => name === option.name);
    const alike = namesakes.filter((other) => same(other, option));
    return namesakes.length === lists.length && alike.length > Math.max(1, lists.length / 2);
  });
}

function otherDefaults(place: string, values: readonly [string, unknown][]): string[] {
  const listed = values.map(([key, value]) => `\`${key}\` ${JSON.stringify(value)}`).join(', ');
  return values.length > 0 ? [`${place}: ${listed}.`] : [];
}

/** An optimizer's defaults depend on where it runs. */
function optimizerNotes(name: string): string[] {
  const entry = optimizers.get(name);
  const alone = optimizers.parse(name);
  const differing = Object.keys(entry.taskDefaults ?? {}).map((key): [string, unknown] => [key, alone[key]]);
  const lacking = clientOnlyNeed(entry);
  const onServer = Object.entries({ ...Object.fromEntries(differing), ...entry.serverDefaults });
  return [
    ...otherDefaults('In `createOptimizer`', differing),
    ...(lacking ? [`Clients only: it needs ${lacking}.`] : otherDefaults('As `serverOptimizer`', onServer)),
  ];
}

/** Reads the published JSON Schema, so it shows whatever has been registered, under any key. */
export function catalogue(): Catalogue {
  const root = taskJsonSchema();
  const definitions: Record<string, Schema> = Object(root.definitions);
  const families = new Map<string, Family>();

  function resolved(schema: Schema): Schema {
    const target = (schemasIn(schema.allOf)[0] ?? schema).$ref?.split('/').at(-1);
    return target === undefined ? schema : { ...definitions[target], ...schema };
  }

  function settingsOf(owner: Schema, path: string): Setting[] {
    return propertiesOf(owner).flatMap(([name, given]) => {
      const schema = resolved(given);
      addFamily(resolved(schemasIn(schema.items)[0] ?? schema), name, path + name);
      const setting: Setting = {
        name,
        type: typeOf(schema),
        ...('default' in schema && { default: schema.default }),
        ...(owner.required?.includes(name) && { required: true }),
        description: schema.description ?? '',
      };
      if (!schema.properties) return [setting];
      const nested = settingsOf(schema, `${path}${name}.`).map((part) => ({ ...part, name: `${name}.${part.name}` }));
      return [{ ...setting, type: 'object' }, ...nested];
    });
  }

  function addFamily(schema: Schema, name: string, key: string): void {
    const forms = formsOf(schema).filter(nameOf);
    const kind = name.replace(/y$/, 'ie').replace(/s?$/, 's');
    // Several keys may choose among the same components, as `optimizer` and `serverOptimizer` do. The first lists them.
    const names = forms.map(nameOf).join();
    if (forms.length === 0 || families.has(names)) return;
    const options = forms.map((form) => settingsOf(form, `${key}.`).filter((option) => option.name !== 'name'));
    const common = commonTo(options);
    const components = forms.map((form, i) => ({
      name: String(nameOf(form)),
      summary: form.description ?? '',
      options: options[i].filter((option) => !common.some((shared) => same(shared, option))),
      notes: key === 'optimizer' ? optimizerNotes(String(nameOf(form))) : [],
    }));
    families.set(names, { kind, key, common, components });
  }

  const keys = settingsOf(root, '');
  const found = [...families.values()];
  const isNested = ({ key }: Family): number => Number(key.includes('.'));
  return { version: 1, keys, families: found.sort((a, b) => isNested(a) - isNested(b)) };
}

/** The families of one kind, or the components of one name. */
export function search({ families }: Catalogue, wanted: string): Family[] {
  const found = families.flatMap((family) => {
    if (family.kind === wanted || family.key === wanted) return [family];
    const components = family.components.filter(({ name }) => name === wanted);
    return components.length > 0 ? [{ ...family, components }] : [];
  });
  if (found.length > 0) return found;
  const known = families.flatMap(({ kind, components }) => [kind, ...components.map(({ name }) => name)]);
  throw new SteelyardError(`There is nothing called ${quoted(wanted)} to list. ${suggest(wanted, known)}`);
}

export function shownDefault(setting: Setting): string {
  if (setting.required) return 'required';
  return 'default' in setting ? JSON.stringify(setting.default) : '';
}
