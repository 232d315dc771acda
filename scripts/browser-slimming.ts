/** A client checks options but never lists them, so the browser build leaves out what only listings need. */
import { readFile } from 'node:fs/promises';
import type { Plugin } from 'esbuild';

const TEXT: string = String.raw`(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")(?=\s*[,)])`;
const FIELDS: string = 'positive|nonNegative|fraction|count|rate|share|cap|decay|flag';

/** A component's summary, or an option's meaning. */
const HELP_TEXT: RegExp = new RegExp(
  String.raw`(\bsummary:\s*|\.describe\(\s*|\b(?:${FIELDS})\([^,()]+,\s*)${TEXT}`,
  'g',
);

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
    plugin.onLoad({ filter: /msgpackr[\\/]unpack\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, 'utf8')).replaceAll('new Function(', 'undefined('),
    }));
  },
};

export const slimming: Plugin[] = [withoutHelp, withoutJsonSchema, shakenMsgpackr];
