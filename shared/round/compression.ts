import { type Bits, quantize } from '../math/quantize.js';
import { Random } from '../math/random.js';
import { mapVectors, type Reply, type Work } from './work.js';

/** The model keeps 16 bits under any compression: every client starts from it, so its error does not average out. */
const MODEL_BITS: Bits = 16;

export function bitsOf(vectorName: string, bits: Bits): Bits {
  return vectorName === 'weights' ? MODEL_BITS : bits;
}

/** Quantizes the vectors of one round's work, each once however many clients get it. */
export function workQuantizer(bits: Bits, seed: number, round: number): (work: Work) => Work {
  const done = new Map<Float32Array, Float32Array>();
  return (work) =>
    mapVectors({ ...work, bits }, (vector, name) => {
      const result =
        done.get(vector) ?? quantize(vector, bitsOf(name, bits), new Random(seed, round, 'rounding', name));
      done.set(vector, result);
      return result;
    });
}

/** Quantization is a seeded part of a client's work, and the wire only packs its result. So a simulation has the same bits. */
export function quantizeReply(reply: Reply, { work, id, seed }: { work: Work; id: string; seed: number }): Reply {
  const { bits, round } = work;
  if (bits === undefined) return reply;
  return mapVectors(reply, (vector, name) => quantize(vector, bits, new Random(seed, id, round, 'rounding', name)));
}
