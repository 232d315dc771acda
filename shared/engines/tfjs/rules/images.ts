import { type JvpTensor, reshape, transpose } from '../jvp.js';

/** One number for each axis of a window, or one for all. */
export type Extents = number | readonly number[];

export type Pair = [number, number];

/** A sequence is an image one element wide. */
export function pairOf(extents: Extents, x: JvpTensor): Pair {
  const [first, second = first] = [extents].flat();
  return [first, x.value.rank === 3 ? 1 : second];
}

/** Runs `work` on a sequence or an image as a channels-last image, and returns to the layout that it came in. */
export function asImage(
  x: JvpTensor,
  dataFormat: string | undefined,
  work: (image: JvpTensor) => JvpTensor,
): JvpTensor {
  if (x.value.rank === 3) {
    const y = work(reshape(x, x.value.shape.toSpliced(2, 0, 1)));
    return reshape(y, y.value.shape.toSpliced(2, 1));
  }
  return dataFormat === 'channelsFirst' ? transpose(work(transpose(x, [0, 2, 3, 1])), [0, 3, 1, 2]) : work(x);
}

/** What `same` padding adds around each axis of a batch of images: an odd element goes at the end. */
export function samePadding(shape: readonly number[], size: Pair, strides: Pair): Pair[] {
  const sides = size.map((span, axis): Pair => {
    const input = shape[axis + 1];
    const added = Math.max(0, (Math.ceil(input / strides[axis]) - 1) * strides[axis] + span - input);
    return [Math.floor(added / 2), Math.ceil(added / 2)];
  });
  return [[0, 0], ...sides, [0, 0]];
}
