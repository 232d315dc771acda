import type { Random } from '../../shared/math/random.js';

export const SHAPES: readonly string[] = ['cross', 'ring', 'triangle'];
const SIDE = 64;
/** Whether a point of the square from -1 to 1 is in each shape. */
const CONTAINS: readonly ((x: number, y: number) => boolean)[] = [
  (x, y) => Math.min(Math.abs(x), Math.abs(y)) < 0.25,
  (x, y) => Math.abs(Math.hypot(x, y) - 0.78) < 0.22,
  (x, y) => 2 * Math.abs(x) < y + 1,
];

/** A JPEG file of a light shape on a dark, noisy ground, with any colours, size and place. */
export async function drawShape(shape: number, random: Random): Promise<Uint8Array> {
  const { default: sharp } = await import('sharp');
  const [ground, ink] = [20, 150].map((least) => [0, 1, 2].map(() => least + random.below(90)));
  const radius = 17 + random.below(8);
  const [left, top] = [0, 1].map(() => radius + random.below(SIDE - 2 * radius));
  const pixels = new Uint8ClampedArray(3 * SIDE ** 2).map((_, i) => {
    const pixel = Math.floor(i / 3);
    const [x, y] = [((pixel % SIDE) - left) / radius, (Math.floor(pixel / SIDE) - top) / radius];
    const isInside = Math.max(Math.abs(x), Math.abs(y)) < 1 && CONTAINS[shape](x, y);
    return (isInside ? ink : ground)[i % 3] + 30 * (random.uniform() - 0.5);
  });
  return sharp(pixels, { raw: { width: SIDE, height: SIDE, channels: 3 } })
    .jpeg()
    .toBuffer();
}
