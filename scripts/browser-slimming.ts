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

export const slimming: Plugin[] = [withoutHelp, withoutJsonSchema];
