import { Gunzip } from 'fflate';
import { SteelyardError } from '../../errors.js';
import { concatBytes } from '../../files.js';
import { Checksum, slices } from './inflate.js';

const TRAILER_BYTES = 8;
/** A member's header, with its extra field and file name, may lie this far behind the slice that completes it. */
const KEPT_BYTES = 2 ** 17;

/** Whether `bytes` ends with the trailer for `checksum`. Tapes and some archivers add zeros after it. */
function endsWithTrailer(bytes: Uint8Array, { crc, length }: Checksum): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let end = bytes.length; end >= TRAILER_BYTES; end--) {
    if (view.getUint32(end - 8, true) === crc && view.getUint32(end - 4, true) === length >>> 0) return true;
    if (bytes[end - 1] !== 0) break;
  }
  return false;
}

/**
 * Decompresses gzip with any number of members, as `cat` and bgzip write it. `DecompressionStream` would refuse all
 * but the first in browsers and in Node 24.
 */
export async function* gunzip(compressed: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<Uint8Array> {
  const damaged = (): SteelyardError =>
    new SteelyardError(`${name} is a gzip file that is cut short or damaged. Copy it again.`);
  const output: Uint8Array[] = [];
  let checksum = new Checksum();
  let recent: Uint8Array = new Uint8Array();
  /** The position in the file of the start of `recent`. */
  let offset = 0;
  let pushed = 0;
  let stopped = false;
  const inflater = new Gunzip((bytes) => {
    checksum.add(bytes);
    output.push(bytes);
  });
  inflater.onmember = (start): void => {
    if (!endsWithTrailer(recent.subarray(0, Math.max(0, start - offset)), checksum)) throw damaged();
    checksum = new Checksum();
  };
  for await (const block of compressed) {
    if (stopped) {
      if (block.some((byte) => byte !== 0)) throw damaged();
      continue;
    }
    recent = concatBytes([recent.subarray(-KEPT_BYTES), block]);
    offset = pushed + block.length - recent.length;
    pushed += block.length;
    for (const slice of slices(block)) {
      try {
        inflater.push(slice);
      } catch (error) {
        // Zeros after the last member are no gzip header, so fflate stops there too.
        if (error instanceof SteelyardError || !endsWithTrailer(recent, checksum)) throw damaged();
        stopped = true;
      }
      yield* output.splice(0);
      if (stopped) break;
    }
  }
  if (!endsWithTrailer(recent, checksum)) throw damaged();
}
