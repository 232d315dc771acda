/** Bytes that follow each of MessagePack's fixed-size types. */
const FIXED_SIZES: ReadonlyMap<number, number> = new Map([
  ...[0xc0, 0xc2, 0xc3].map((type) => [type, 0] as const),
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map((size, i) => [0xca + i, size] as const),
]);

/** For each type that states a length: the bytes of that length, and the items for each unit (0 for plain bytes). */
const SIZED: ReadonlyMap<number, readonly [number, number]> = new Map([
  [0xc4, [1, 0]],
  [0xc5, [2, 0]],
  [0xc6, [4, 0]],
  [0xd9, [1, 0]],
  [0xda, [2, 0]],
  [0xdb, [4, 0]],
  [0xdc, [2, 1]],
  [0xdd, [4, 1]],
  [0xde, [2, 2]],
  [0xdf, [4, 2]],
]);

/**
 * Throws unless the bytes are exactly one MessagePack value without extensions. msgpackr believes stated lengths, and
 * its extensions build objects and keep state between calls, so it is given nothing else.
 */
export function checkStructure(bytes: Uint8Array, maxItems: number): void {
  let at = 0;
  let items = 1;
  for (let seen = 0; seen < items; seen++) {
    if (items - seen > bytes.length - at) throw new Error('it ends too soon');
    if (items > maxItems) throw new Error(`it holds more than ${maxItems} values`);
    const type = bytes[at++];
    const sized = SIZED.get(type);
    if (type < 0x80 || type >= 0xe0) continue;
    if (type < 0x90) items += 2 * (type - 0x80);
    else if (type < 0xa0) items += type - 0x90;
    else if (type < 0xc0) at += type - 0xa0;
    else if (sized !== undefined) {
      let length = 0;
      for (let i = 0; i < sized[0]; i++) length = 256 * length + (bytes[at++] ?? 0);
      if (sized[1] === 0) at += length;
      else items += sized[1] * length;
    } else {
      const size = FIXED_SIZES.get(type);
      if (size === undefined) throw new Error('it holds something other than plain data');
      at += size;
    }
  }
  if (at !== bytes.length) throw new Error(at > bytes.length ? 'it ends too soon' : 'it goes on after its end');
}
