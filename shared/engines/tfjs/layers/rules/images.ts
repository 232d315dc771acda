import type { Window, WindowAxis } from '../../../../model/graph/operations.js';
import { type JvpTensor, reshape, transpose } from '../../jvp.js';
import type { Pair } from '../../operations/windows.js';

/** One number for each axis of a window, or one for all. */
export type Extents = number | readonly number[];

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

/** A window over a batch of images. `same` padding puts an odd element at the end. */
export function windowOver(
  { value }: JvpTensor,
  size: Pair,
  strides: Pair,
  padding: 'valid' | 'same',
  dilations: Pair = [1, 1],
): Window {
  const [y, x] = [0, 1].map((axis): WindowAxis => {
    const [input, stride, dilation] = [value.shape[axis + 1], strides[axis], dilations[axis]];
    const span = (size[axis] - 1) * dilation + 1;
    const output = Math.ceil((padding === 'same' ? input : input - span + 1) / stride);
    const padBefore = Math.max(0, Math.floor(((output - 1) * stride + span - input) / 2));
    return { input, output, size: size[axis], stride, dilation, padBefore };
  });
  return { y, x, channels: value.shape[3] as number };
}
