import { distance } from 'fastest-levenshtein';
import { quoted, quotedList } from './text.js';

/** The sentence that ends a message about an unknown name: the likely intent, or else all the choices. */
export function suggest(name: string, choices: readonly string[]): string {
  const typed = name.slice(0, 80).toLowerCase();
  let nearest: string | undefined;
  let least = Math.max(1, Math.floor(typed.length / 3)) + 1;
  for (const choice of choices) {
    const edits = distance(typed, choice.slice(0, 80).toLowerCase());
    if (edits < least) [nearest, least] = [choice, edits];
  }
  return nearest === undefined ? `Choose from ${quotedList(choices, 40)}.` : `Did you mean ${quoted(nearest)}?`;
}
