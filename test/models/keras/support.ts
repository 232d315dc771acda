import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const FILES = fileURLToPath(new URL('files', import.meta.url));

export function pathOf(name: string): string {
  return name.endsWith('.keras') ? join(FILES, name) : join(FILES, name, 'model.json');
}
