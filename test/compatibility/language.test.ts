import { predict } from 'steelyard/server';
import { expect, test } from 'vitest';
import { copyOf, releasesWith } from './records.js';

test.each(releasesWith('language'))('the language model of %s gives the completions that it did', async (release) => {
  const { at, read } = copyOf(release);
  expect((await predict(at('language'), at('language/prompts.csv'))).rows).toEqual(read('language/predictions.json'));
});
