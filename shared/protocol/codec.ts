import { Packr } from 'msgpackr/index-no-eval';
import { messageOf, SteelyardError } from '../errors.js';
import { checkStructure } from './structure.js';

const ARRAY_TYPES = { f32: Float32Array, f64: Float64Array, i32: Int32Array } as const;
const MAX_DEPTH: number = 64;

const packr: Packr = new Packr({
  useRecords: false,
  structuredClone: false,
  variableMapSize: true,
  int64AsType: 'number',
});

/** msgpackr has no portable typed arrays, so each travels as its type, its length and its little-endian bytes. */
function flatten(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return value.map(flatten);
  for (const [$array, Type] of Object.entries(ARRAY_TYPES)) {
    if (value instanceof Type) {
      return { $array, length: value.length, bytes: new Uint8Array(value.buffer, value.byteOffset, value.byteLength) };
    }
  }
  const entries = Object.entries(value).filter(([, entry]) => entry !== undefined);
  return Object.fromEntries(entries.map(([key, entry]) => [key, flatten(entry)]));
}

function restore(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH) throw new Error('it is nested too deeply');
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (Array.isArray(value)) return value.map((entry) => restore(entry, depth + 1));
  if (Object.getPrototypeOf(value) !== Object.prototype) throw new Error('it holds something other than plain data');
  if ('$array' in value) return restoreArray(value);
  return Object.fromEntries(Object.entries(value).map(([key, entry]) => [key, restore(entry, depth + 1)]));
}

function restoreArray({ $array, length, bytes }: Record<string, unknown>): unknown {
  const Type = Object.entries(ARRAY_TYPES).find(([name]) => name === $array)?.[1];
  if (Type === undefined || !(bytes instanceof Uint8Array) || !Number.isInteger(length)) {
    throw new Error('it holds a malformed array');
  }
  if (bytes.length / Type.BYTES_PER_ELEMENT !== length) throw new Error('an array differs from its stated length');
  // The copy also aligns the bytes, which may sit at any offset.
  return new Type(new Uint8Array(bytes).buffer);
}

/** Plain data as MessagePack, for the wire and for storage. Keys whose value is undefined are left out. */
export function encode(value: unknown): Uint8Array {
  return packr.pack(flatten(value));
}

/** `maxItems` bounds the memory that a stranger's bytes can unfold into. */
export function decode(bytes: unknown, maxItems: number = Number.POSITIVE_INFINITY): unknown {
  try {
    const view = bytes instanceof ArrayBuffer ? new Uint8Array(bytes) : bytes;
    if (!(view instanceof Uint8Array)) throw new Error('it is not binary');
    checkStructure(view, maxItems);
    return restore(packr.unpack(view), 0);
  } catch (error) {
    throw new SteelyardError(`The data cannot be decoded: ${messageOf(error).slice(0, 120)}.`, { cause: error });
  }
}
