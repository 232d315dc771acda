import { messageOf, SteelyardError } from './errors.js';
import { objectives } from './objectives/index.js';
import { Term } from './objectives/parts/term.js';
import { registerObjective } from './objectives/register.js';
import { optimizers } from './optimizers/index.js';
import { registerOptimizer } from './optimizers/register.js';
import { strategies } from './strategies/index.js';
import { registerStrategy } from './strategies/register.js';
import { printable } from './text.js';

/** What the default export of a user's module is called with. It needs no import, so it loads in any worker. */
export interface ModuleApi {
  readonly registerObjective: typeof registerObjective;
  readonly registerOptimizer: typeof registerOptimizer;
  readonly registerStrategy: typeof registerStrategy;
  readonly Term: typeof Term;
}

const API: ModuleApi = { registerObjective, registerOptimizer, registerStrategy, Term };
const REGISTRIES = [objectives, optimizers, strategies];

const loads: Map<string, Promise<void>> = new Map();

/** Registers the components of users' modules on this thread, each once. The URLs are absolute. */
export async function loadModuleUrls(urls: readonly string[]): Promise<void> {
  for (const url of urls) {
    const loading = loads.get(url) ?? load(url);
    loads.set(url, loading);
    await loading.catch((cause: unknown) => {
      loads.delete(url);
      const reason = printable(messageOf(cause)).replace(/\.$/, '');
      throw new SteelyardError(`Cannot load the module ${printable(url.slice(0, 200))}: ${reason}.`, { cause });
    });
  }
}

async function load(url: string): Promise<void> {
  const { default: register }: { default?: unknown } = await import(/* @vite-ignore */ /* webpackIgnore: true */ url);
  if (typeof register !== 'function') {
    throw new Error('its default export must be a function, such as ({ registerObjective }) => { ... }');
  }
  const before = REGISTRIES.map((registry) => registry.all().length);
  await register(API);
  for (const [i, registry] of REGISTRIES.entries()) {
    for (const { name } of registry.all().slice(before[i])) registry.modules.set(name, url);
  }
}
