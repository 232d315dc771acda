import { existsSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { SteelyardError } from '../../shared/errors.js';
import { hasUrlScheme } from '../../shared/files.js';
import { loadModuleUrls } from '../../shared/load-modules.js';
import { printable } from '../../shared/text.js';

export function moduleUrl(module: string | URL): string {
  const url = module instanceof URL || hasUrlScheme(module) ? new URL(module) : pathToFileURL(module);
  if (url.protocol !== 'file:' || existsSync(url)) return url.href;
  throw new SteelyardError(`Cannot load the module ${printable(fileURLToPath(url))}: there is no such file.`);
}

/**
 * Registers the objectives, optimizers and strategies of your own modules, given as paths or URLs. Call it before a
 * task names them. A simulation's threads then load the same modules.
 *
 * @example
 * // sign.js: export default ({ registerOptimizer }) => registerOptimizer({ name: 'sign', step({ w, g }) { ... } });
 * await loadModules(['sign.js']);
 */
export async function loadModules(modules: readonly (string | URL)[]): Promise<void> {
  await loadModuleUrls(modules.map(moduleUrl));
}
