import { Random, type RandomKey } from '../math/random.js';
import { type Bits, quantize } from '../protocol/quantize.js';
import { PARTS, type Reply, type Work } from './work.js';

/** The model keeps 16 bits under any compression: every client starts from it, so its rounding does not average out. */
export const MODEL_BITS: Bits = 16;

/** Rounds the vectors of one round's work, each once however many clients get it. */
export function workRounder(bits: Bits, ...keys: RandomKey[]): (work: Work) => Work {
  const done = new Map<Float32Array, Float32Array>();
  const rounded = (vector: Float32Array, name: string, width: Bits): Float32Array => {
    const result = done.get(vector) ?? quantize(vector, width, new Random(...keys, 'rounding', name));
    done.set(vector, result);
    return result;
  };
  return ({ weights, dual, control, ...rest }) => ({
    ...rest,
    bits,
    weights: rounded(weights, 'weights', MODEL_BITS),
    ...(dual && { dual: rounded(dual, 'dual', bits) }),
    ...(control && { control: rounded(control, 'control', bits) }),
  });
}

/** Rounding is a seeded part of a client's work, and the wire only packs its result. So a simulation has the same bits. */
export function roundReply(reply: Reply, { bits, round }: Work, seed: number, id: string): Reply {
  if (bits === undefined) return reply;
  const parts = PARTS.map((part) => [
    part,
    reply[part] && quantize(reply[part], bits, new Random(seed, id, round, 'rounding', part)),
  ]);
  return { ...reply, ...Object.fromEntries(parts) };
}
