// Made-up federations for the tutorials, so that they need no download.
import { readdir } from 'node:fs/promises';
import { type Cell, csvLines } from '../../server/run/csv.js';
import { writeRunFiles } from '../../server/run/folder.js';
import { SteelyardError } from '../../shared/errors.js';
import { Random } from '../../shared/math/random.js';
import { printable } from '../../shared/text.js';
import { BEARINGS, reading } from './bearings.js';
import { message, TOPICS } from './messages.js';
import { drawShape, SHAPES } from './shapes.js';

export type SampleKind = 'tables' | 'photos' | 'text';
type Files = Map<string, string | Uint8Array>;

interface Example {
  /** The class that it is of, and the one that its file gives. */
  readonly truth: number;
  readonly label: number;
  readonly random: Random;
}

const SITES: readonly string[] = ['a', 'b', 'c', 'd', 'e'];
const MISLABELLED = 'sites/c';
const IN_FAHRENHEIT = 'sites/e';

/** Each file's examples of three classes. Each site has more of one class, and the mislabelled one exchanges the last two. */
function federation(siteRows: number, otherRows: number): [name: string, examples: Example[]][] {
  return ['validation', 'test', ...SITES.map((site) => `sites/${site}`)].map((name, file) => {
    const random = new Random('sample', name);
    const isSite = name.startsWith('sites/');
    const examples = Array.from({ length: isSite ? siteRows : otherRows }, (_, row): Example => {
      const truth = (isSite && random.uniform() < 0.25 ? file : row) % 3;
      return { truth, label: name === MISLABELLED ? (3 - truth) % 3 : truth, random };
    });
    return [name, examples];
  });
}

function csvFiles(header: readonly string[], rowOf: (example: Example, name: string) => Cell[]): Files {
  return new Map(
    federation(400, 300).map(([name, examples]) => [
      `${name}.csv`,
      csvLines([header, ...examples.map((example) => rowOf(example, name))]),
    ]),
  );
}

const SAMPLES: Readonly<Record<SampleKind, () => Files | Promise<Files>>> = {
  tables: () =>
    csvFiles(['temperature', 'vibration', 'rpm', 'bearing'], ({ truth, label, random }, name) => [
      ...reading(truth, random, name === IN_FAHRENHEIT),
      BEARINGS[label],
    ]),
  text: () => csvFiles(['message', 'topic'], ({ truth, label, random }) => [message(truth, random), TOPICS[label]]),
  async photos() {
    const files: Files = new Map();
    for (const [name, examples] of federation(150, 120)) {
      for (const [i, { truth, label, random }] of examples.entries())
        files.set(`${name}/${SHAPES[label]}/${i + 1}.jpg`, await drawShape(truth, random));
    }
    return files;
  },
};

/** Writes `validation`, `test` and five `sites` into a folder that is new or empty. */
export async function writeSample(kind: SampleKind, folder: string): Promise<void> {
  if ((await readdir(folder).catch(() => [])).length > 0)
    throw new SteelyardError(`${printable(folder)} is not empty. Name a new folder for the sample.`);
  await writeRunFiles(folder, await SAMPLES[kind]());
}
