import { SteelyardError } from '../errors.js';
import { concatBytes } from '../files.js';
import { sizeOf } from '../math/shapes.js';
import { type Peeked, startsWith } from './bytes.js';
import { checkLimit } from './limits.js';
import { MATRIX_LABEL, type Table } from './table.js';

export interface IdxFile {
  readonly name: string;
  readonly sizes: readonly number[];
  readonly values: Uint8Array;
}

export function isIdx(head: Uint8Array | undefined): boolean {
  return (
    head !== undefined && startsWith(head, [0, 0]) && head[2] >= 8 && head[2] <= 14 && head[3] >= 1 && head[3] <= 4
  );
}

/** The format of MNIST: two zeros, a type, a count of dimensions, their big-endian sizes, then the values. */
export async function readIdx(bytes: Peeked<Uint8Array>, name: string): Promise<IdxFile> {
  const blocks: Uint8Array[] = [];
  let sizes: number[] | undefined;
  let expected = 0;
  let length = 0;
  for await (const block of bytes.rest) {
    if (!sizes) {
      sizes = readSizes(block, name);
      const count = sizeOf(sizes);
      checkLimit(name, 'inputs', count);
      expected = 4 + 4 * sizes.length + count;
    }
    blocks.push(block);
    length += block.length;
    if (length > expected) break;
  }
  if (!sizes) throw new SteelyardError(`${name} is empty. It should be an IDX file.`);
  if (length !== expected) {
    const problem = length < expected ? `it is cut short at ${length}` : 'it holds more';
    throw new SteelyardError(`${name}: its IDX header promises ${expected} bytes, but ${problem}. Copy it again.`);
  }
  return { name, sizes, values: concatBytes(blocks).subarray(4 + 4 * sizes.length) };
}

function readSizes(head: Uint8Array, name: string): number[] {
  if (!isIdx(head)) throw new SteelyardError(`${name} is not an IDX file. Give a table as one path, not as a pair.`);
  if (head[2] !== 8) throw new SteelyardError(`${name} does not hold unsigned bytes, the only IDX type that is read.`);
  if (head.length < 4 + 4 * head[3]) throw new SteelyardError(`${name} is cut short in its IDX header. Copy it again.`);
  const view = new DataView(head.buffer, head.byteOffset);
  const sizes = Array.from({ length: head[3] }, (_, i) => view.getUint32(4 + 4 * i));
  if (sizes.includes(0)) throw new SteelyardError(`${name} holds no data: its IDX sizes are ${sizes.join(' x ')}.`);
  return sizes;
}

export function tableOfIdx(images: IdxFile, labels?: IdxFile): Table {
  const [rows, ...shape] = images.sizes;
  if (shape.length === 0) throw new SteelyardError(`${images.name} holds labels, where images are expected.`);
  if (labels && labels.sizes.length > 1) {
    throw new SteelyardError(`${labels.name} holds images, where labels are expected.`);
  }
  if (labels && labels.sizes[0] !== rows) {
    throw new SteelyardError(
      `${images.name} has ${rows} images, but ${labels.name} has ${labels.sizes[0]} labels. They are not a pair.`,
    );
  }
  const columns = labels ? [{ name: MATRIX_LABEL, values: labels.values, texts: [] }] : [];
  return { name: images.name, rows, columns, matrix: { values: images.values, shape }, notes: [] };
}
