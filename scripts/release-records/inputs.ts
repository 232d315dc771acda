// The generated data and tiny models from which every record is made.
import { create, toBinary } from '@bufbuild/protobuf';
import { ModelProtoSchema, type TensorProto } from 'onnx-buf';
import sharp from 'sharp';
import { tensorProto } from '../../server/run/onnx-export/writer.js';
import { Random } from '../../shared/math/random.js';
import { saveJson, write } from './release.js';

const [FLOAT, INT64] = [1, 7];
const TOPICS = { billing: ['invoice', 'refund', 'price'], outage: ['server', 'offline', 'error'] };
const FILLER = ['the', 'my', 'please', 'help', 'today'];

export const TABLE = { validation: 'validation.csv', label: 'class' };
export const MESSAGES = { validation: 'messages/validation.csv', label: 'topic', text: 'message' };

function writeTable(path: string, header: string, rows: number, row: (i: number, random: Random) => unknown[]): void {
  const random = new Random(path);
  write(path, `${header}\n${Array.from({ length: rows }, (_, i) => row(i, random).join()).join('\n')}\n`);
}

function onnxFile(name: string, type: number, width: number | string, nodes: string[][], weights: TensorProto[]) {
  const dim = ['batch', width].map((length) => ({
    value:
      typeof length === 'string'
        ? ({ case: 'dimParam', value: length } as const)
        : ({ case: 'dimValue', value: BigInt(length) } as const),
  }));
  const input = [{ name, type: { value: { case: 'tensorType' as const, value: { elemType: type, shape: { dim } } } } }];
  const node = nodes.map(([output, opType, ...inputs]) => ({ opType, input: inputs, output: [output] }));
  const graph = { name: 'recorded', input, output: [{ name: 'y' }], node, initializer: weights };
  return toBinary(
    ModelProtoSchema,
    create(ModelProtoSchema, { irVersion: 8n, opsetImport: [{ version: 17n }], graph }),
  );
}

function tensor(name: string, rows: number, columns: number, value: (i: number) => number): TensorProto {
  const values = Float32Array.from({ length: rows * columns }, (_, i) => value(i));
  return tensorProto(name, [rows, columns], values);
}

/** Two dense layers for the three inputs of `TABLE`. Its weights repeat, so that a wide one compresses. */
export function denseOnnx(hidden: number): Uint8Array {
  const value = (i: number): number => Math.sin(1 + (i % 7)) / Math.sqrt(hidden);
  const nodes = [
    ['sums', 'MatMul', 'x', 'first'],
    ['hidden', 'Tanh', 'sums'],
    ['y', 'MatMul', 'hidden', 'second'],
  ];
  return onnxFile('x', FLOAT, 3, nodes, [tensor('first', 3, hidden, value), tensor('second', hidden, 2, value)]);
}

/** It looks each word up in a table. */
function writeEncoder(folder: string): void {
  const tokens = ['[UNK]', '[CLS]', '[SEP]', ...Object.values(TOPICS).flat(), ...FILLER];
  const random = new Random(folder);
  const table = tensor('table', tokens.length, 4, () => random.normal());
  write(
    `${folder}/model.onnx`,
    onnxFile('input_ids', INT64, 'tokens', [['y', 'Gather', 'table', 'input_ids']], [table]),
  );
  const vocab = Object.fromEntries(tokens.map((token, i) => [token, i]));
  saveJson(`${folder}/tokenizer.json`, {
    added_tokens: [],
    normalizer: { type: 'Lowercase' },
    pre_tokenizer: { type: 'Whitespace' },
    post_processor: { type: 'BertProcessing', cls: ['[CLS]', 1], sep: ['[SEP]', 2] },
    decoder: null,
    model: { type: 'WordPiece', unk_token: '[UNK]', continuing_subword_prefix: '##', vocab },
  });
}

/** Photos that are bright on one side, and larger than the model's input. */
async function writePhotos(folder: string): Promise<void> {
  const random = new Random(folder);
  const raw = { width: 6, height: 5, channels: 3 } as const;
  for (let i = 0; i < 4; i++) {
    const isBright = (at: number): boolean => Math.floor((at % 18) / 9) === i % 2;
    const pixels = Uint8Array.from({ length: 90 }, (_, at) => (isBright(at) ? 170 : 20) + random.below(80));
    write(`${folder}/${['left', 'right'][i % 2]}/${i}.png`, await sharp(pixels, { raw }).png().toBuffer());
  }
}

export async function writeInputs(): Promise<void> {
  for (const file of ['validation', 'sites/a', 'sites/b', 'more-sites/c', 'more-sites/d']) {
    writeTable(`${file}.csv`, 'size,colour,class', 24, (i, random) => [
      (random.normal() + (i % 2)).toFixed(2),
      ['red', 'blue'][random.below(2)],
      ['no', 'yes'][i % 2],
    ]);
  }
  for (const file of ['validation', 'sites/a']) {
    writeTable(`messages/${file}.csv`, 'message,topic', 12, (i, random) => {
      const [topic, words] = Object.entries(TOPICS)[i % 2];
      return [random.shuffle([words[random.below(3)], ...random.shuffle([...FILLER]).slice(2)]).join(' '), topic];
    });
    writeTable(`versions/${file}.csv`, 'size,version,slow,broken', 12, (i, random) => [
      (random.normal() + (i % 2)).toFixed(2),
      ['1.1', '1.10', '1.2'][i % 3],
      i % 2,
      Number(i % 3 === 1),
    ]);
    await writePhotos(`photos/${file}`);
  }
  write('net.onnx', denseOnnx(8));
  writeEncoder('encoder');
}
