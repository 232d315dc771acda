import type { LabelKind } from '../../shared/data/index.js';
import { isMissing } from '../../shared/data/numbers.js';
import { SteelyardError } from '../../shared/errors.js';
import type { Random } from '../../shared/math/random.js';
import { indices } from '../../shared/math/vectors.js';
import { compareText } from '../../shared/text.js';
import type { Strata } from './partitions.js';

const NUMBER_BANDS = 10;

/**
 * Groups rows by class. Target values are grouped into tenths by rank, so that they can be skewed too.
 * Rows that lack a needed label are in no group.
 */
export function stratify(labels: readonly string[], kind: LabelKind): Strata {
  const rows = indices(labels.length).filter((row) => kind === 'none' || !isMissing(labels[row], kind === 'numbers'));
  const names = [...labels];
  if (kind === 'numbers') {
    const ranked = rows.toSorted((a, b) => Number(labels[a]) - Number(labels[b]) || a - b);
    for (const [rank, row] of ranked.entries()) names[row] = String(Math.floor((rank * NUMBER_BANDS) / rows.length));
  }
  const kinds = new Set(Array.from(rows, (row) => names[row]));
  const strata = new Map([...kinds].sort(compareText).map((name): [string, number[]] => [name, []]));
  for (const row of rows) strata.get(names[row])?.push(row);
  return strata;
}

/** Takes `count` rows, as many of each class as its size allows: no class gives up more than half of its rows. */
export function holdOut(strata: Strata, count: number, random: Random): { held: number[]; rest: Strata } {
  const pools = [...strata].map(([name, rows]) => ({ name, rows: random.shuffle([...rows]), keep: rows.length >> 1 }));
  const held: number[] = [];
  while (held.length < count) {
    const open = pools.filter(({ rows, keep }) => rows.length > keep);
    if (open.length === 0) {
      throw new SteelyardError(
        `"simulation.holdOut" is ${count}, more than half of the rows. Use ${held.length} or fewer.`,
      );
    }
    for (const { rows } of open.slice(0, count - held.length)) held.push(...rows.splice(-1));
  }
  return { held, rest: new Map(pools.map(({ name, rows }) => [name, rows])) };
}
