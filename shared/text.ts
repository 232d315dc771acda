const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

/** Shows control characters as escapes, so that users' text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Users' text inside a message: printable, in quotes, and cut when long. */
export function quoted(text: string): string {
  return `"${printable(text.length > 80 ? `${text.slice(0, 77)}...` : text)}"`;
}

export function quotedList(items: readonly string[], most = 12): string {
  const shown = items.slice(0, most).map(quoted).join(', ');
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}

/** Orders by code unit, which unlike `localeCompare` is the same on every machine. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
