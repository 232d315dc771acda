import * as z from 'zod';

/** The tokenizer travels in the encoding, and so in every briefing and in the model's metadata. */
export const MAX_TOKENIZER_BYTES: number = 16 * 2 ** 20;

export const languageSchema = z.object({
  /** The column of answers. That of the prompts is the encoding's one feature. */
  answer: z.string(),
  answerTokens: z.int().min(1),
  endToken: z.int().min(0),
  /** The text of `tokenizer.json`. */
  tokenizer: z.string().max(MAX_TOKENIZER_BYTES),
});

/** How an encoding turns prompts and answers into tokens. */
export type LanguageSpec = z.output<typeof languageSchema>;
