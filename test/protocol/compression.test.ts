import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { join } from 'steelyard/client';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { dequantize, quantize } from '../../shared/math/quantize.js';
import { Random } from '../../shared/math/random.js';
import { addScaled } from '../../shared/math/vectors.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { quantizeReply } from '../../shared/round/compression.js';
import { coordinate, dial, sites, TOKEN } from '../coordinator/harness.js';
import { savedWeights } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const unsigned = (vector: Float32Array) => vector.map((value) => value + 0);

test("a reply that is rounded in its own memory has the same bits, even where a strategy's part shares it", () => {
  const random = new Random(1);
  const [gradient, move] = [0, 1].map(() => Float32Array.from({ length: 300 }, () => random.normal()));
  const reply = { rows: 1, loss: 0, gradient, move, drift: move };
  const context = { work: { round: 1, parts: [], weights: move, bits: 8 as const }, id: 'a', seed: 0 };
  const expected = quantizeReply(reply, context);
  const rounded = quantizeReply(reply, { ...context, into: { gradient, move } });
  expect(rounded).toEqual(expected);
  expect(rounded.gradient).toBe(gradient);
});

test('a rounded vector is near the true one, and travels small and unchanged', () => {
  const vectors = fc.float32Array({ minLength: 1, maxLength: 300, noNaN: true, min: -(2 ** 120), max: 2 ** 120 });
  fc.assert(
    fc.property(vectors, fc.constantFrom(8 as const, 16 as const), (vector, bits) => {
      const rounded = quantize(vector, bits, new Random(vector.length));
      const unit = Math.max(2 ** -126, (2 * Math.max(...vector.map(Math.abs))) / (2 ** (bits - 1) - 1));
      expect(vector.every((value, i) => Math.abs(value - rounded[i]) <= unit)).toBe(true);
      const bytes = encode(rounded, true);
      expect(bytes.length).toBeLessThan((vector.length * bits) / 8 + 60);
      expect(unsigned(decode(bytes) as Float32Array)).toEqual(unsigned(rounded));
    }),
    { seed: 1 },
  );
});

test('narrowing never loses anything, whatever the vector holds', () => {
  fc.assert(
    fc.property(fc.float32Array({ maxLength: 4 }), (vector) => {
      expect(unsigned(decode(encode(vector, true)) as Float32Array)).toEqual(unsigned(vector));
    }),
    { seed: 1, numRuns: 500 },
  );
  for (const bad of [Number.NaN, Number.POSITIVE_INFINITY]) {
    expect(quantize(Float32Array.of(1, bad), 8, new Random(1)).every(Number.isFinite)).toBe(false);
  }
});

test('rounding has no bias, even for numbers far below the unit', () => {
  const vector = Float32Array.of(100, 0.3, -0.05, -77.77);
  const mean = new Float64Array(4);
  for (let draw = 0; draw < 10_000; draw++) addScaled(mean, 1e-4, quantize(vector, 8, new Random(draw)));
  for (const [i, value] of vector.entries()) expect(Math.abs(mean[i] - value)).toBeLessThan(0.015);
});

test('a narrow array that lies about its length is refused', () => {
  const lie = { $array: 'q16', length: 200, bytes: new Uint8Array(400), exponents: new Uint8Array(1) };
  expect(() => decode(encode(lie))).toThrow(/differs from its stated length/);
});

test.each([
  { compression: 'none' as const, strategy: 'primal-dual', bytesPerWeight: 11 },
  { compression: '8-bit' as const, strategy: 'primal-dual', bytesPerWeight: 7 },
  { compression: '16-bit' as const, strategy: 'scaffold', bytesPerWeight: 9 },
])(
  '$strategy at $compression gives the bits of its simulation over sockets',
  async ({ bytesPerWeight, ...settings }) => {
    const task = { ...settings, model: 'mlp', rounds: 5 };
    let bytes = 0;
    const coordinator = await coordinate(task, {
      minClients: 4,
      onRound: ({ bytesIn, bytesOut }) => (bytes = bytesIn + bytesOut),
    });
    const { url } = coordinator;
    for (const [i, id] of sites.ids.entries()) {
      await join({
        url,
        id,
        token: TOKEN,
        data: readFileSync(sites.files[i], 'utf8'),
        state: scratchFolder(),
        worker: false,
      });
    }
    await coordinator.finished;
    const out = scratchFolder();
    await simulate({ ...sites.task, ...task }, { out });
    expect(savedWeights(coordinator.out)).toEqual(savedWeights(out));
    expect(bytes / 4 / savedWeights(out).length).toBeLessThan(bytesPerWeight);
  },
);

test('a client of protocol 1 gets float32 in a compressed run, and counts', async () => {
  const { url, finished } = await coordinate({ compression: '8-bit' }, { minClients: 2 });
  const [older, newer] = [dial(url, 'older').auto(), dial(url, 'newer', { protocols: [1, 2] }).auto()];
  expect((await finished).clients.map(({ rounds }) => rounds)).toEqual([3, 3]);
  const heardNarrow = ({ heard }: typeof older) => heard.some((bytes) => Buffer.from(bytes).includes('exponents'));
  expect([heardNarrow(older), heardNarrow(newer)]).toEqual([false, true]);
});

test.each([Int8Array, Int16Array])('long and short vectors unpack exactly, at every exponent (%#)', (Type) => {
  const random = new Random(0, 'unpack');
  for (const length of [130, 256, 3968, 256 * 128 + 5]) {
    const integers = new Type(length).map(() => random.uint32());
    const exponents = new Int8Array(Math.ceil(length / 128)).map((_, block) => block);
    const expected = Float32Array.from(integers, (integer, i) => integer * 2 ** exponents[i >> 7]);
    expect(Buffer.from(dequantize({ integers, exponents }).buffer).equals(Buffer.from(expected.buffer))).toBe(true);
  }
});
