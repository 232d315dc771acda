import * as z from 'zod';
import { isCodePage } from './code-page.js';
import { encoderOptionSchema } from './encoder/options.js';
import { type IdColumn, missingSchema } from './encoding.js';
import { photoOptionsSchema } from './photos/options.js';

const column: z.ZodString = z.string().min(1);
/** A task may write a class as 1 or as "1". */
const className = z.union([z.string().min(1), z.number(), z.boolean()]);

/** The keys of a task that say how its files become inputs and labels. */
export const dataOptionsShape = {
  label: z
    .union([column, z.array(column).min(1)])
    .optional()
    .describe('The column to predict, or a list of columns with two classes each. Tables need it; IDX files do not.'),
  positive: className
    .optional()
    .describe('The positive class: of two, the last by default. Among more, that class is set against the rest.'),
  classes: z
    .array(className)
    .min(2)
    .optional()
    .describe('Every class, where the validation rows do not show them all.'),
  scaling: z
    .enum(['auto', 'standard', 'range', 'pixels', 'none'])
    .default('auto')
    .describe(
      'How numbers are scaled: auto suits each column, standard gives mean 0 and deviation 1, ' +
        'range gives 0 to 1, pixels divides by 255, none leaves them.',
    ),
  features: z
    .array(column)
    .min(1)
    .optional()
    .describe('The input columns, in order. By default every column that is not an id, a date or free text.'),
  text: z
    .union([column, z.array(column).min(1)])
    .optional()
    .describe('A column of free text to learn from, or several. Other columns stay inputs.'),
  textBuckets: z
    .int()
    .min(16)
    .max(2 ** 20)
    .optional()
    .describe('The inputs into which the n-grams of a text are hashed: 4096 unless given. Each takes 4 bytes a row.'),
  encoder: encoderOptionSchema
    .optional()
    .describe('A pretrained ONNX model that turns text or photos into inputs: a Hugging Face id or a folder.'),
  ignore: z.array(column).default([]).describe('Columns to leave out.'),
  categorical: z.array(column).default([]).describe('Columns to read as categories even where they hold numbers.'),
  categories: z
    .record(column, z.array(className).min(1))
    .optional()
    .describe(
      'Every category of a column, as in { "region": ["EU", "NA"] }. Listed spellings stay apart, and none is read as empty.',
    ),
  missing: missingSchema
    .optional()
    .describe('Values that stand for an empty cell: [-999] for every column, or { "pulse": [0, -999] } for some.'),
  shrink: z.int().min(1).default(1).describe('Averages each n x n block of pixels of IDX images into one.'),
  photos: photoOptionsSchema.optional().describe('How a folder of photos becomes inputs.'),
  group: column.optional().describe('A column of group, query, user or bag ids. It is never an input.'),
  rowId: column.optional().describe('A column that names each row once. It is never an input.'),
  codePage: z
    .string()
    .refine(isCodePage, 'Not a known code page. Examples: windows-1250, windows-1251, shift_jis, gbk.')
    .optional()
    .describe('The code page of files that are not Unicode, such as windows-1251 or shift_jis.'),
  decimal: z
    .enum(['.', ','])
    .optional()
    .describe('The decimal mark in numbers such as 1,234, for files whose other numbers do not show it.'),
};

export type DataOptions = z.output<z.ZodObject<typeof dataOptionsShape>>;

export type LabelKind = 'classes' | 'numbers' | 'none';

export type FitOptions = Partial<DataOptions> & {
  readonly labelKind: LabelKind;
  /** Set where the label may have any number of classes, and few rows of each. */
  readonly manyClasses?: boolean;
  /** The only inputs, where the model looks ids up. */
  readonly ids?: readonly IdColumn[];
  /** The length to which a text's vector is scaled. */
  readonly vectorNorm?: number;
};
