import { SteelyardError } from '../../errors.js';
import { isCount, isRecord } from '../../guards.js';
import { quoted } from '../../text.js';
import { UnsupportedLayerError } from '../unsupported.js';

/** TensorFlow.js reads keys and names in either case style. */
export function snakeCase(text: string): string {
  return text.replace(/([a-z0-9])([A-Z])/g, '$1_$2').toLowerCase();
}

/** One layer's options. It records which were read, so that an unsupported option is never silently ignored. */
export class LayerConfig {
  readonly className: string;
  readonly name: string;
  private readonly values: Map<string, unknown>;
  private readonly read: Set<string> = new Set(['name']);

  constructor(layer: unknown, fallbackName: string) {
    const className = isRecord(layer) ? (layer.class_name ?? layer.className) : undefined;
    if (!isRecord(layer) || typeof className !== 'string') {
      throw new SteelyardError('The model is not in the TensorFlow.js layers format: a "class_name" is missing.');
    }
    // Early versions of Keras wrote a Sequential model's layers in place of its config.
    const config = Array.isArray(layer.config) ? { layers: layer.config } : (layer.config ?? {});
    this.className = className;
    this.values = new Map(Object.entries(config).map(([key, value]) => [snakeCase(key), value]));
    const name = this.values.get('name') ?? layer.name;
    this.name = typeof name === 'string' ? name : fallbackName;
  }

  invalid(reason: string): never {
    throw new SteelyardError(`Layer ${quoted(this.name)} of the model is not valid: ${reason}.`);
  }

  unsupported(reason: string): never {
    throw new UnsupportedLayerError(this.name, reason);
  }

  /** The option's value, or undefined where it is absent or null. */
  get(key: string): unknown {
    this.read.add(key);
    return this.values.get(key) ?? undefined;
  }

  number(key: string, fallback?: number): number {
    const value = this.get(key) ?? fallback;
    return typeof value === 'number' && !Number.isNaN(value) ? value : this.invalid(`${key} must be a number`);
  }

  count(key: string): number {
    const value = this.get(key);
    return isCount(value) ? value : this.invalid(`${key} must be a positive whole number`);
  }

  /** One count for each of `rank` axes; a single number stands for all. */
  counts(key: string, rank: number, fallback?: number | number[]): number[] {
    const value = this.get(key) ?? fallback;
    const list: unknown[] = Array.isArray(value) ? value : new Array(rank).fill(value);
    return list.length === rank && list.every(isCount)
      ? list
      : this.invalid(`${key} must be ${rank === 1 ? 'a positive whole number' : `${rank} positive whole numbers`}`);
  }

  flag(key: string, fallback: boolean): boolean {
    const value = this.get(key) ?? fallback;
    return typeof value === 'boolean' ? value : this.invalid(`${key} must be true or false`);
  }

  list(key: string): unknown[] {
    const value = this.get(key);
    return Array.isArray(value) && value.length > 0 ? value : this.invalid(`${key} must be a list that is not empty`);
  }

  /** Refuses every value but those given. An absent option counts as the first. */
  oneOf<Value extends string | number | boolean>(key: string, ...allowed: Value[]): Value {
    const value = this.get(key) ?? allowed[0];
    const plain = typeof value === 'string' ? snakeCase(value) : value;
    return allowed.find((candidate) => candidate === plain) ?? this.refuse(key);
  }

  refuse(key: string): never {
    const value = this.values.get(key);
    const shown = typeof value === 'object' ? '' : ` set to ${quoted(String(value))}`;
    return this.unsupported(`it has ${quoted(key)}${shown}`);
  }

  /** Refuses any option that is set and that nothing has read: regularizers, constraints and the unknown. */
  refuseUnread(): void {
    for (const [key, value] of this.values) {
      if (value !== null && value !== undefined && !this.read.has(key) && !key.endsWith('_initializer')) {
        this.refuse(key);
      }
    }
  }
}
