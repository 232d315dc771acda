import { type Bits, quantize } from '../math/quantize.js';
import { Random } from '../math/random.js';
import { mapVectors, type Reply, vectorsOf, type Work } from './work.js';

type Precision = Pick<Work, 'bits' | 'scoringBits'>;

export interface ReplyContext {
  readonly work: Work;
  /** The client's id. */
  readonly id: string;
  readonly seed: number;
  /** By part, vectors to fill in place of new ones. */
  readonly into?: Readonly<Partial<Record<string, Float32Array>>>;
}

export const COMPRESSION_BITS = { none: undefined, '16-bit': 16, '8-bit': 8 } as const;

/** The model keeps 16 bits under any compression: every client starts from it, so its error does not average out. */
const MODEL_BITS: Bits = 16;
const SCORING_VECTORS: readonly string[] = ['gradient', 'dual', 'product'];

/** Undefined for a vector that stays float32. */
export function bitsOf(vectorName: string, { bits, scoringBits }: Precision): Bits | undefined {
  if (scoringBits !== undefined && SCORING_VECTORS.includes(vectorName))
    return bits === undefined || scoringBits < bits ? scoringBits : bits;
  return bits !== undefined && vectorName === 'weights' ? MODEL_BITS : bits;
}

export function isQuantized({ bits, scoringBits }: Precision): boolean {
  return bits !== undefined || scoringBits !== undefined;
}

/** Quantizes the vectors of one round's work, each once however many clients get it. */
export function workQuantizer(bits: Bits | undefined, seed: number, round: number): (work: Work) => Work {
  const done = new Map<Float32Array, Float32Array>();
  return (exact) => {
    const work = bits === undefined ? exact : { ...exact, bits };
    return mapVectors(work, (vector, name) => {
      const own = bitsOf(name, work);
      if (own === undefined) return vector;
      const result = done.get(vector) ?? quantize(vector, own, new Random(seed, round, 'rounding', name));
      done.set(vector, result);
      return result;
    });
  };
}

/** Quantization is a seeded part of a client's work, and the wire only packs its result. So a simulation has the same bits. */
export function quantizeReply(reply: Reply, { work, id, seed, into }: ReplyContext): Reply {
  return mapVectors(reply, (vector, name) => {
    const bits = bitsOf(name, work);
    if (bits === undefined) return vector;
    // A strategy's own part may be a view of a standard one, and must be rounded from the exact numbers too.
    const isShared = vectorsOf(reply).some(([other, { buffer }]) => other !== name && buffer === into?.[name]?.buffer);
    const random = new Random(seed, id, work.round, 'rounding', name);
    return quantize(vector, bits, random, isShared ? undefined : into?.[name]);
  });
}
