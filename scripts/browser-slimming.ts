import { readFile } from 'node:fs/promises';
import type { Plugin } from 'esbuild';

/** A string of several words that ends in a full stop. No name or value of an option looks so. */
const SENTENCE = String.raw`(?:'[^'\n]* [^'\n]*\.'|"[^"\n]* [^"\n]*\.")(?=\s*[,)])`;
/** A component's summary, or an option's meaning: in `describe`, or after the default in a field such as `count(5, ...)`. */
const HELP_TEXT = new RegExp(
  String.raw`(\bsummary:\s*|\.describe\(\s*|\w\(\s*(?:[\d.e /-]+|null|true|false|fallback),\s*)${SENTENCE}`,
  'g',
);

/** A client checks options but never lists them, so the browser build leaves out what only listings need. */
const withoutHelp: Plugin = {
  name: 'without help texts',
  setup: (plugin) =>
    plugin.onLoad(
      { filter: /shared[\\/](objectives[\\/].*|optimizers[\\/].*|data[\\/]options)\.ts$/ },
      async ({ path }) => ({
        contents: (await readFile(path, 'utf8')).replace(HELP_TEXT, "$1''"),
        loader: 'ts',
      }),
    ),
};

const withoutJsonSchema: Plugin = {
  name: "without zod's conversion to JSON Schema",
  setup: (plugin) =>
    plugin.onLoad({ filter: /zod[\\/]v4[\\/]core[\\/](to-json-schema|json-schema-processors)\.js$/ }, () => ({
      contents: 'exports.createToJSONSchemaMethod = exports.createStandardJSONSchemaMethod = () => undefined;',
    })),
};

/** msgpackr's own no-eval build cannot be shaken. Its source falls back to plain code when compiling throws. */
const shakenMsgpackr: Plugin = {
  name: 'msgpackr from its source, without eval',
  setup(plugin) {
    plugin.onResolve({ filter: /^msgpackr\/index-no-eval$/ }, ({ kind, resolveDir }) =>
      plugin.resolve('msgpackr', { kind, resolveDir }),
    );
    plugin.onLoad({ filter: /msgpackr[\\/]unpack\.js$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      if (!source.includes('new Function(')) throw new Error('msgpackr has changed: see how it now compiles code.');
      return { contents: source.replaceAll('new Function(', 'undefined(') };
    });
  },
};

export const slimming: Plugin[] = [withoutHelp, withoutJsonSchema, shakenMsgpackr];
