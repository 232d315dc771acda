import { encodeTable, encodingColumns, encodingSchema, fitEncoding, readTable } from '../../shared/data/index.js';

/** Opens files held in memory, in chunks of the given size. */
export function opener(files, chunkBytes = 65536) {
  return async function* (path) {
    if (!(path in files)) throw Object.assign(new Error('missing'), { code: 'ENOENT' });
    const bytes = Buffer.from(files[path]);
    for (let start = 0; start < bytes.length; start += chunkBytes) yield bytes.subarray(start, start + chunkBytes);
  };
}

export function read(content, columns = []) {
  return readTable('site.csv', opener({ 'site.csv': content }), { columns });
}

/** The encoding as a client receives it: through JSON and the schema. */
export async function fitFile(content, options = {}) {
  const task = { label: 'label', labelKind: 'classes', ...options };
  const { encoding, notes } = fitEncoding(await read(content, [task.label].filter(Boolean)), task);
  return { encoding: encodingSchema.parse(JSON.parse(JSON.stringify(encoding))), notes };
}

export async function encode(content, encoding, options = {}) {
  const { data, notes } = encodeTable(await read(content, encodingColumns(encoding)), encoding, options);
  return { ...data, inputs: [...data.inputs], labels: [...data.labels], notes };
}

export async function fitAndEncode(content, options = {}) {
  return encode(content, (await fitFile(content, options)).encoding);
}

/** A CSV file from columns given as functions of the row, with alternating labels. */
export function csvOf(rows, columns) {
  const all = { ...columns, label: columns.label ?? ((row) => row % 2) };
  const lines = Array.from({ length: rows }, (_, row) => Object.values(all).map((cell) => cell(row)));
  return [Object.keys(all), ...lines].map((cells) => `${cells.join()}\n`).join('');
}

export function idxOf(sizes, values) {
  const header = Buffer.from([0, 0, 8, sizes.length, ...sizes.flatMap(() => [0, 0, 0, 0])]);
  for (const [i, size] of sizes.entries()) header.writeUInt32BE(size, 4 + 4 * i);
  return Buffer.concat([header, Buffer.from(values)]);
}
