import * as z from 'zod';
import { SteelyardError } from '../errors.js';
import { parseSettings } from '../parse-settings.js';
import { suggest } from '../suggest.js';
import { quoted } from '../text.js';

export type OptionShape = Readonly<Record<string, z.ZodType>>;
export type OptionsOf<Shape extends OptionShape> = z.output<z.ZodObject<Shape>>;

/** `{ name, ...options }`: how a task chooses a strategy, an objective, an optimizer and the like. */
export interface Choice {
  readonly name: string;
  readonly [option: string]: unknown;
}

/** Something that can be chosen by name. */
export interface Component<Shape extends OptionShape = OptionShape> {
  readonly name: string;
  /** One sentence for listings and the JSON Schema. */
  readonly summary: string;
  readonly options: Shape;
  /** Defaults that hold inside a task, where they differ from those of `options`. */
  readonly taskDefaults?: Readonly<Record<string, unknown>>;
  /** What is wrong with these options taken together, if anything, worded to follow the key. */
  check?(options: OptionsOf<Shape>): string | undefined;
}

/** The components of one kind, and the schema that chooses among them. */
export class Registry<Entry extends Component> {
  /** The names that every thread knows. What a user registers is known on one thread alone. */
  builtIn: ReadonlySet<string> = new Set();
  /** For each name that a user's module registered, that module's URL, from which other threads can load it. */
  readonly modules: Map<string, string> = new Map();
  private readonly entries: Map<string, Entry> = new Map();
  private readonly schemas: Map<boolean, z.ZodType<Choice>> = new Map();

  constructor(
    readonly kind: string,
    entries: readonly Entry[],
  ) {
    this.setBuiltIn(entries);
  }

  /** Replaces the built-in components. Those that a user registered stay, and are listed after them. */
  setBuiltIn(entries: readonly Entry[]): void {
    const custom = this.all().filter(({ name }) => !this.builtIn.has(name));
    this.entries.clear();
    this.builtIn = new Set(entries.map(({ name }) => name));
    for (const entry of [...entries, ...custom]) this.register(entry);
  }

  register(entry: Entry): void {
    if (this.entries.has(entry.name))
      throw new SteelyardError(`The ${this.kind} ${quoted(entry.name)} exists already.`);
    this.entries.set(entry.name, entry);
    this.schemas.clear();
  }

  all(): Entry[] {
    return [...this.entries.values()];
  }

  get(name: string): Entry {
    const entry = this.entries.get(name);
    if (entry === undefined) throw new SteelyardError(`There is no ${this.kind} ${this.unknown(name)}`);
    return entry;
  }

  /** Checks a choice made outside a task, and fills in its defaults. */
  parse(input: unknown): Choice {
    return parseSettings(this.schema(false), input, `The ${this.kind}`);
  }

  /** Accepts `{ name, ...options }`, or a bare name. */
  schema(inTask = true): z.ZodType<Choice> {
    const schema = this.schemas.get(inTask) ?? this.build(inTask);
    this.schemas.set(inTask, schema);
    return schema;
  }

  private build(inTask: boolean): z.ZodType<Choice> {
    const [first, ...rest] = this.all().map((entry) => choiceSchema(entry, inTask));
    const union = z.discriminatedUnion('name', [first, ...rest], {
      error: (issue) => {
        if (issue.code !== 'invalid_union') return undefined;
        const { name } = issue.input as { name?: unknown };
        return typeof name === 'string' ? `cannot be ${this.unknown(name)}` : `must be the ${this.kind}'s name.`;
      },
    });
    return z.preprocess((input) => this.normalize(input), union).meta({ bareNames: [...this.entries.keys()] });
  }

  private unknown(name: string): string {
    return `${quoted(name)}. ${suggest(name, [...this.entries.keys()])}`;
  }

  /** Expands a bare name, and spells `eps` or `epsilon` as the component does. */
  private normalize(input: unknown): unknown {
    if (typeof input === 'string') return { name: input };
    if (typeof input !== 'object' || input === null || !('name' in input)) return input;
    const options = this.entries.get(String(input.name))?.options ?? {};
    const [own, other] = 'eps' in options ? ['eps', 'epsilon'] : ['epsilon', 'eps'];
    if (!(own in options) || own in input) return input;
    return Object.fromEntries(Object.entries(input).map(([key, value]) => [key === other ? own : key, value]));
  }
}

function choiceSchema(entry: Component, inTask: boolean): z.ZodObject<{ name: z.ZodLiteral<string> }> {
  const shape = { ...entry.options };
  for (const [key, value] of Object.entries((inTask && entry.taskDefaults) || {})) {
    shape[key] = shape[key].default(value).describe(shape[key].description ?? '');
  }
  const schema = z.strictObject({ name: z.literal(entry.name), ...shape }).describe(entry.summary);
  if (entry.check === undefined) return schema;
  return schema
    .superRefine((options, context) => {
      const message = entry.check?.(options);
      if (message !== undefined) context.addIssue({ code: 'custom', message });
    })
    .describe(entry.summary);
}

/** The options of a choice that was checked against `component`, with their types. */
export function optionsOf<Shape extends OptionShape>(
  defineComponent: Component<Shape>,
  choice: Choice,
): OptionsOf<Shape> {
  if (choice.name !== defineComponent.name)
    throw new Error(`Expected options of ${defineComponent.name}, not ${choice.name}.`);
  return choice as unknown as OptionsOf<Shape>;
}

/** Keeps the option types of a component that is declared on its own. */
export function defineComponent<Shape extends OptionShape>(declaration: Component<Shape>): Component<Shape> {
  return declaration;
}
