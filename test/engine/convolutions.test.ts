import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Arena } from '../../shared/engines/wasm/arena.js';
import { chooseConvolution } from '../../shared/engines/wasm/extended/convolution.js';
import { instantiateExtendedKernels } from '../../shared/engines/wasm/extended/index.js';
import { suitsWinograd } from '../../shared/engines/wasm/extended/winograd.js';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { checkGraph, GraphBuilder } from './graphs.js';
import { normals, relativeError } from './support.js';

const arenas: Arena[] = [];
beforeAll(async () => {
  const graph = { nodes: [], weights: [], finalActivation: 'linear' } as const;
  for (const threads of [1, 2, 3]) arenas.push(new Arena(await instantiateExtendedKernels(graph, { threads })));
  expect(arenas.map(({ extended }) => extended.threads.count)).toEqual([1, 2, 3]);
  // Addresses beyond 2 GB are negative as signed integers. These pages are never touched.
  arenas[2].reserve(2 ** 29);
});
afterAll(() => {
  for (const { extended } of arenas) extended.threads.stop();
});

function axis(input, size, { stride = 1, dilation = 1, pad = [size >> 1, size >> 1] } = {}) {
  const output = Math.floor((input + pad[0] + pad[1] - dilation * (size - 1) - 1) / stride) + 1;
  return { input, output, size, stride, dilation, padBefore: pad[0] };
}

/** The three passes by their definition, in float64. Each adds to a copy of the array of its shape. */
function byDefinition({ y, x, channels }, filters, groups, rows, [image, w, dy]) {
  const [dx, dw, output] = [image, w, dy].map((values) => Float64Array.from(values));
  const [depth, width] = [channels / groups, filters / groups];
  for (let pixel = 0; pixel < rows * y.output * x.output; pixel++) {
    const line = Math.floor(pixel / x.output);
    for (let tap = 0; tap < y.size * x.size; tap++) {
      const top = (line % y.output) * y.stride + Math.floor(tap / x.size) * y.dilation - y.padBefore;
      const left = (pixel % x.output) * x.stride + (tap % x.size) * x.dilation - x.padBefore;
      if (top < 0 || top >= y.input || left < 0 || left >= x.input) continue;
      const first = ((Math.floor(line / y.output) * y.input + top) * x.input + left) * channels;
      for (let f = 0; f < filters; f++) {
        for (let c = 0; c < depth; c++) {
          const i = first + Math.floor(f / width) * depth + c;
          const k = (tap * depth + c) * filters + f;
          output[pixel * filters + f] += image[i] * w[k];
          dw[k] += image[i] * dy[pixel * filters + f];
          dx[i] += w[k] * dy[pixel * filters + f];
        }
      }
    }
  }
  return [dx, dw, output];
}

function checkConvolution(y, x, channels, filters, groups, rows) {
  const window = { y, x, channels };
  const sizes = [
    rows * y.input * x.input * channels,
    (y.size * x.size * channels * filters) / groups,
    rows * y.output * x.output * filters,
  ];
  const values = sizes.map((size, i) => normals(size, i));
  const [alone, ...threaded] = arenas.map((arena) => {
    const map = chooseConvolution(arena, window, filters, groups);
    // What lies after an array may be anything, and must stay as it is.
    const store = (array) => {
      const address = arena.allocate(array.length + 16);
      arena
        .view(address, array.length + 16)
        .fill(Number.NaN)
        .set(array);
      return address;
    };
    const [image, w, dy] = values.map(store);
    const results = values.map(store);
    map.addInputGradient(results[0], dy, w, rows);
    map.addWeightGradient(results[1], image, dy, rows);
    map.addOutput(results[2], image, w, rows);
    return results.map((address, i) => {
      expect(arena.view(address + 4 * sizes[i], 16).every(Number.isNaN)).toBe(true);
      return arena.view(address, sizes[i]).slice();
    });
  });
  for (const [i, expected] of byDefinition(window, filters, groups, rows, values).entries()) {
    expect(relativeError(alone[i], expected), `pass ${i}`).toBeLessThan(1e-5);
    for (const results of threaded) expect(relativeError(results[i], alone[i]), `threads, pass ${i}`).toBe(0);
  }
}

test('any small convolution agrees with its definition', () => {
  const upTo = (max, min = 1) => fc.integer({ min, max });
  const options = fc.record({ stride: upTo(3), dilation: upTo(2), pad: fc.tuple(upTo(3, 0), upTo(3, 0)) });
  const anyAxis = fc
    .tuple(upTo(9), upTo(4), options)
    .map((given) => axis(...given))
    .filter(({ output }) => output > 0);
  const counts = [fc.constantFrom(1, 1, 2, 5), upTo(9), fc.constantFrom(1, 2, 3, 21), upTo(3)];
  fc.assert(
    fc.property(anyAxis, anyAxis, ...counts, (y, x, depth, width, groups, rows) =>
      checkConvolution(y, x, depth * groups, width * groups, groups, rows),
    ),
    { seed: 1, numRuns: 120 },
  );
});

test.each([
  ['a pointwise convolution of several blocks', axis(9, 1), axis(11, 1), 261, 390, 1, 3],
  ['a pointwise convolution of few pixels', axis(1, 1), axis(3, 1), 530, 201, 1, 1],
  ['a strided convolution', axis(19, 3, { stride: 2 }), axis(21, 3, { stride: 2 }), 35, 18, 1, 5],
  ['a first layer', axis(30, 7, { stride: 2 }), axis(27, 7, { stride: 2 }), 3, 16, 1, 3],
  ['a grouped convolution', axis(11, 3), axis(10, 3), 66, 14, 2, 3],
  ['a depthwise convolution', axis(20, 3), axis(19, 5, { stride: 2 }), 53, 53, 53, 2],
])('%s agrees with its definition, on any number of threads', (_, ...shape) => checkConvolution(...shape));

test.each([
  ['several blocks of tiles', axis(27, 3), axis(30, 3), 32, 48, 1, 3],
  ['several blocks of channels', axis(7, 3), axis(5, 3), 144, 160, 1, 2],
  ['uneven padding', axis(9, 3, { pad: [0, 0] }), axis(6, 3, { pad: [2, 3] }), 32, 32, 1, 1],
])("Winograd's method agrees with the definition for %s, on any number of threads", (_, ...shape) => {
  const [y, x, channels, filters] = shape;
  expect(suitsWinograd({ y, x, channels }, filters)).toBe(true);
  checkConvolution(...shape);
});

test("an HVP through Winograd's shared transforms agrees with float64", async () => {
  const g = new GraphBuilder();
  const definition = g.definition([4, 4, 2], (x) =>
    g.smooth('tanh', g.convolution(g.smooth('tanh', g.convolution(x, 32, { groups: 2 })), 32)),
  );
  await checkGraph(await createWasmNetwork(definition), { name: '', definition, inputs: normals(32, 'inputs') });
});
