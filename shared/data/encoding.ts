import * as z from 'zod';
import { isRecord } from '../guards.js';
import type { EncoderSpec } from './encoder/spec.js';
import type { LanguageSpec } from './language/spec.js';
import { type PhotoEncoding, photoEncodingSchema } from './photos/encoding.js';

/** input = clip((u - center) / spread, -limit, limit), where u is x, or asinh(x / knee) if there is a knee. */
export interface Scale {
  knee?: number;
  center: number;
  spread: number;
  limit?: number;
}

export interface NumberFeature extends Scale {
  kind: 'number';
  name: string;
  /** The value that is imputed for an empty cell. */
  fill: number;
  /** The unit that cells may carry, as in "52.2 kg". */
  unit?: string;
}

/** A one-hot encoding. An empty or unknown cell gives all zeros. */
export interface CategoryFeature {
  kind: 'category';
  name: string;
  values: string[];
}

/** A column of ids, which map to `slots` rows of an embedding table, starting at row `first`. */
export interface IdColumn {
  name: string;
  first: number;
  slots: number;
}

/** One input, which is the embedding index of the cell's id. */
export interface IdFeature extends IdColumn {
  kind: 'id';
}

/** Free text, as `width` inputs: hashed n-grams, or the embedding of the encoding's `encoder`. */
export interface TextFeature {
  kind: 'text';
  name: string;
  width: number;
  /** The Euclidean length of those inputs. */
  norm: number;
}

export type Feature = NumberFeature | CategoryFeature | IdFeature | TextFeature;

export interface ImageEncoding extends Scale {
  /** Height, width and channels as the files hold them. */
  shape: number[];
  shrink: number;
}

/** Coarse statistics of one column of the validation rows, with which a device checks its own. Sentinels are left out. */
export interface ColumnSummary {
  name: string;
  /** Of the values other than 0: nearly the least, the first and third quartiles, and nearly the greatest. */
  quantiles?: number[];
  /** Every value, where they are a few whole numbers. */
  codes?: number[];
  hasZero?: boolean;
  /** The share of empty cells. */
  blank?: number;
}

/** The values that stand for an empty cell: in every input and in the label, or for each column. */
export type MissingValues = (string | number)[] | Record<string, (string | number)[]>;

/** One of several labels of a row: a column with two classes, of which the second is positive. */
export interface BinaryLabel {
  name: string;
  classes: string[];
}

/** How rows become inputs and labels. Plain data: it is stored with a run and sent to every client. */
export interface Encoding {
  /**
   * The lowest that will do, since older clients refuse a higher one. From version 2, 1.1 and 1.10 can be two values.
   * Version 3 adds inputs and labels that version 2 cannot describe, such as photos. Version 4 adds `language`.
   */
  version: 1 | 2 | 3 | 4;
  inputShape: number[];
  /** The label column, or null if there is none. */
  label: string | null;
  /** The class names, or null if the labels are numbers or absent. */
  classes: string[] | null;
  /** Where a row has several labels, one for each output. `label` and `classes` are then null. */
  labels?: BinaryLabel[];
  /** The labels that count as class 0, where one class is set against the rest. */
  rest?: string[];
  /** The network predicts (y - center) / spread, where the numbers y are far from unit size. */
  target?: { center: number; spread: number };
  /** In the order of the inputs. Empty for images. */
  features: Feature[];
  /** The names of the features in the order of the validation file, which typed arrays follow. */
  columns: string[];
  image?: ImageEncoding;
  photo?: PhotoEncoding;
  /** Turns the text features, or each photo, into inputs. */
  encoder?: EncoderSpec;
  /** Set where the rows are nodes, which come with a table of edges between their `rowId`s. */
  graph?: true;
  /** Present where the one text feature is a prompt, whose inputs are its tokens and those of its answer. */
  language?: LanguageSpec;
  group?: string;
  rowId?: string;
  codePage?: string;
  decimal?: '.' | ',';
  missing?: MissingValues;
  summaries?: ColumnSummary[];
}

export function featureWidth(feature: Feature): number {
  return feature.kind === 'category' ? feature.values.length : feature.kind === 'text' ? feature.width : 1;
}

export function inputShapeOf({ features, image, encoder }: Pick<Encoding, 'features' | 'image' | 'encoder'>): number[] {
  if (!image) return [features.reduce((total, feature) => total + featureWidth(feature), 0)];
  if (encoder) return [encoder.width];
  const [height, width, channels] = image.shape;
  return [Math.floor(height / image.shrink), Math.floor(width / image.shrink), channels];
}

function isConsistent(encoding: Encoding): boolean {
  const names = encoding.features.map(({ name }) => name);
  const sameNames = JSON.stringify(names.sort()) === JSON.stringify(encoding.columns.toSorted());
  return sameNames && inputShapeOf(encoding).join() === encoding.inputShape.join();
}

const positive: z.ZodNumber = z.number().positive();
const names: z.ZodArray<z.ZodString> = z.array(z.string());
const scale = { knee: positive.optional(), center: z.number(), spread: positive, limit: positive.optional() };

const numbers: z.ZodOptional<z.ZodArray<z.ZodNumber>> = z.array(z.number()).optional();
const cells = z.array(z.union([z.string(), z.number()]));

export const missingSchema: z.ZodType<MissingValues, MissingValues> = z.union([cells, z.record(z.string(), cells)]);

export const encodingSchema: z.ZodType<Encoding, Encoding> = z
  .object({
    version: z.literal([1, 2, 3, 4]),
    inputShape: z.array(z.int().min(1)),
    label: z.string().nullable(),
    classes: names.min(2).nullable(),
    labels: z
      .array(z.object({ name: z.string(), classes: names.length(2) }))
      .min(2)
      .optional(),
    rest: names.optional(),
    target: z.object({ center: z.number(), spread: positive }).optional(),
    features: z.array(
      z.discriminatedUnion('kind', [
        z.object({
          kind: z.literal('number'),
          name: z.string(),
          fill: z.number(),
          unit: z.string().optional(),
          ...scale,
        }),
        z.object({ kind: z.literal('category'), name: z.string(), values: names }),
        z.object({ kind: z.literal('id'), name: z.string(), first: z.int().min(0), slots: z.int().min(1) }),
        z.object({ kind: z.literal('text'), name: z.string(), width: z.int().min(1), norm: positive }),
      ]),
    ),
    columns: names,
    image: z.object({ shape: z.array(z.int().min(1)).length(3), shrink: z.int().min(1), ...scale }).optional(),
    photo: photoEncodingSchema.optional(),
    // `openEncoder` checks the rest, so that only a page which needs an encoder loads its schema.
    encoder: z.custom<EncoderSpec>(isRecord).optional(),
    graph: z.literal(true).optional(),
    language: z.custom<LanguageSpec>(isRecord).optional(),
    group: z.string().optional(),
    rowId: z.string().optional(),
    codePage: z.string().optional(),
    decimal: z.enum(['.', ',']).optional(),
    missing: missingSchema.optional(),
    summaries: z
      .array(
        z.object({
          name: z.string(),
          quantiles: numbers,
          codes: numbers,
          hasZero: z.boolean().optional(),
          blank: z.number().optional(),
        }),
      )
      .optional(),
  })
  .refine(isConsistent, 'The features do not agree with "inputShape" and "columns".');

/** The columns that a file for this encoding should have. The reader uses them to find the header. */
export function encodingColumns({ columns, label, labels = [], group, rowId }: Encoding): string[] {
  return [
    ...columns,
    ...labels.map(({ name }) => name),
    ...[label, group, rowId].filter((name) => typeof name === 'string'),
  ];
}
