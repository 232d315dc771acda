import { Inflate } from 'fflate';
import { SteelyardError } from '../../errors.js';
import { checkLimit } from '../limits.js';
import { Checksum, slices } from './inflate.js';

interface ZipEntry {
  readonly deflated: boolean;
  readonly crc: number;
  readonly size: number;
  readonly packedSize: number;
  readonly offset: number;
}

const END_OF_DIRECTORY = 0x06054b50;
const ZIP64_LOCATOR = 0x07064b50;
const DIRECTORY_ENTRY = 0x02014b50;
/** In place of a size or offset, this says that the value is in the Zip64 field. */
const SEE_ZIP64 = 0xffffffff;
/** Sheets shrink 10 to 50 times. A large part that shrinks far more was made to fill the memory. */
const BOMB = { bytes: 2 ** 25, ratio: 200 } as const;

/**
 * A zip archive whose parts are inflated piece by piece, and checked against their stated size and CRC. fflate's own
 * reader does neither. Damage is thrown as a plain error, for the caller to word.
 */
export class ZipArchive {
  /** By name in lower case. */
  readonly entries: Map<string, ZipEntry> = new Map();
  private readonly view: DataView;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly name: string,
  ) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.view = view;
    const u16 = (at: number): number => view.getUint16(at, true);
    const u32 = (at: number): number => view.getUint32(at, true);
    const u64 = (at: number): number => Number(view.getBigUint64(at, true));
    let end = bytes.length - 22;
    while (u32(end) !== END_OF_DIRECTORY) if (bytes.length - --end > 2 ** 17) throw new Error('No zip directory.');
    let at = end >= 20 && u32(end - 20) === ZIP64_LOCATOR ? u64(u64(end - 12) + 48) : u32(end + 16);
    while (u32(at) === DIRECTORY_ENTRY) {
      const extraStart = at + 46 + u16(at + 28);
      const extraEnd = extraStart + u16(at + 30);
      let zip64 = extraStart;
      while (zip64 < extraEnd && u16(zip64) !== 1) zip64 += 4 + u16(zip64 + 2);
      let wideValues = 0;
      const [size, packedSize, offset] = [24, 20, 42].map((field) =>
        u32(at + field) === SEE_ZIP64 ? u64(zip64 + 4 + 8 * wideValues++) : u32(at + field),
      );
      const path = new TextDecoder().decode(bytes.subarray(at + 46, extraStart));
      const entry = { deflated: u16(at + 10) !== 0, crc: u32(at + 16), size, packedSize, offset };
      this.entries.set(path.replaceAll('\\', '/').toLowerCase(), entry);
      at = extraEnd + u16(at + 32);
    }
  }

  *read(path: string): Generator<Uint8Array> {
    const entry = this.entries.get(path.toLowerCase());
    if (!entry) throw new Error(`No part ${path}.`);
    const { deflated, crc, size, packedSize, offset } = entry;
    checkLimit(this.name, 'bytes', size);
    if (size > BOMB.bytes && size > BOMB.ratio * packedSize) {
      throw new SteelyardError(
        `${this.name} unpacks to over ${BOMB.ratio} times its size, which no real table does. Save it as CSV.`,
      );
    }
    const start = offset + 30 + this.view.getUint16(offset + 26, true) + this.view.getUint16(offset + 28, true);
    const checksum = new Checksum();
    const output: Uint8Array[] = [];
    const inflater = deflated ? new Inflate((part) => output.push(part)) : output;
    for (const slice of slices(this.bytes.subarray(start, start + packedSize))) {
      inflater.push(slice);
      for (const part of output.splice(0)) {
        checksum.add(part);
        if (checksum.length > size) throw new Error(`${path} is longer than stated.`);
        yield part;
      }
    }
    if (checksum.length !== size || checksum.crc !== crc) throw new Error(`${path} has a wrong checksum.`);
  }
}
