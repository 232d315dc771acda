import { type Choice, optionsOf } from '../../shared/components/registry.js';
import { isSign } from '../../shared/data/column-kinds.js';
import type { LabelKind } from '../../shared/data/index.js';
import { isMissing } from '../../shared/data/numbers.js';
import { SteelyardError } from '../../shared/errors.js';
import type { Random } from '../../shared/math/random.js';
import { indices, sum } from '../../shared/math/vectors.js';
import { suggest } from '../../shared/suggest.js';
import {
  dirichletPartition,
  iidPartition,
  labelSetsPartition,
  shardsPartition,
  sizeSkewPartition,
} from '../../shared/task/scenario/partitions.js';
import { compareText, quoted, quotedList } from '../../shared/text.js';

/** The rows of each class, by class name. */
export type Strata = ReadonlyMap<string, readonly number[]>;

/** Splits rows among clients, so that each has at least one. `unit` says what the rows stand for. */
export function partition(strata: Strata, choice: Choice, random: Random, unit = 'rows'): number[][] {
  if (choice.name === labelSetsPartition.name) return byLabelSets(strata, choice, random);
  const rows = [...strata.values()].flat();
  const clients = Number(choice.clients);
  if (clients > rows.length)
    throw new SteelyardError(`${rows.length} ${unit} cannot be split among ${clients} clients.`);
  if (choice.name === iidPartition.name) return split(random.shuffle(rows), new Array(clients).fill(1));
  if (choice.name === shardsPartition.name) return fillEmptyShares(byShards(strata, choice, random));
  if (choice.name === dirichletPartition.name) return fillEmptyShares(byDirichlet(strata, choice, random));
  const { sigma } = optionsOf(sizeSkewPartition, choice);
  const sizes = Array.from({ length: clients }, () => Math.exp(sigma * random.normal()));
  return fillEmptyShares(split(random.shuffle(rows), sizes));
}

function byShards(strata: Strata, choice: Choice, random: Random): number[][] {
  const { clients, shards } = optionsOf(shardsPartition, choice);
  const sorted = [...strata.values()].flatMap((rows) => random.shuffle([...rows]));
  const shuffled = random.shuffle(split(sorted, new Array(Math.min(sorted.length, clients * shards)).fill(1)));
  return split([...shuffled.keys()], new Array(clients).fill(1)).map((owned) =>
    owned.flatMap((shard) => shuffled[shard]),
  );
}

/** Consecutive pieces in the given proportions. */
function split(rows: readonly number[], proportions: readonly number[]): number[][] {
  const total = sum(proportions);
  let cumulative = 0;
  let start = 0;
  return proportions.map((proportion) => {
    cumulative += proportion;
    const piece = rows.slice(start, Math.round((rows.length * cumulative) / total));
    start += piece.length;
    return piece;
  });
}

/** The log of a Gamma(shape) draw, by Marsaglia and Tsang's method. A small shape would underflow outside logs. */
function logGammaDraw(shape: number, random: Random): number {
  if (shape < 1) return logGammaDraw(shape + 1, random) + Math.log(random.uniform()) / shape;
  const d = shape - 1 / 3;
  for (;;) {
    const normal = random.normal();
    const v = (1 + normal / Math.sqrt(9 * d)) ** 3;
    if (v > 0 && Math.log(random.uniform()) < normal ** 2 / 2 + d * (1 - v + Math.log(v))) return Math.log(d * v);
  }
}

function byDirichlet(strata: Strata, choice: Choice, random: Random): number[][] {
  const { clients, alpha } = optionsOf(dirichletPartition, choice);
  const shares = Array.from({ length: clients }, (): number[] => []);
  for (const rows of strata.values()) {
    const logs = shares.map(() => logGammaDraw(alpha, random));
    const largest = logs.reduce((a, b) => Math.max(a, b));
    const pieces = split(
      random.shuffle([...rows]),
      logs.map((log) => Math.exp(log - largest)),
    );
    for (const [client, piece] of pieces.entries()) for (const row of piece) shares[client].push(row);
  }
  return shares;
}

function fillEmptyShares(shares: number[][]): number[][] {
  const donors = shares.toSorted((a, b) => a.length - b.length);
  for (const share of shares.filter(({ length }) => length === 0)) {
    while (donors[donors.length - 1].length < 2) donors.pop();
    share.push(...donors[donors.length - 1].splice(-1));
  }
  return shares;
}

function byLabelSets(strata: Strata, choice: Choice, random: Random): number[][] {
  const { sets, extraClients, extraRows } = optionsOf(labelSetsPartition, choice);
  const shares = sets.map((): number[] => []);
  for (const name of new Set(sets.flat().map(String))) {
    const rows = strata.get(name);
    if (rows === undefined) {
      const known = [...strata.keys()];
      throw new SteelyardError(
        `"simulation.partition.sets" names the class ${quoted(name)}, but the data has ${quotedList(known)}. ${suggest(name, known)}`,
      );
    }
    const holders = sets.map((set) => (set.map(String).includes(name) ? 1 : 0));
    const pieces = split(random.shuffle([...rows]), holders);
    for (const [client, piece] of pieces.entries()) shares[client] = shares[client].concat(piece);
  }
  const empty = shares.findIndex(({ length }) => length === 0);
  if (empty >= 0) {
    throw new SteelyardError(
      `No rows are left for the set ${quotedList(sets[empty].map(String))} of "simulation.partition.sets". Remove it.`,
    );
  }
  const all = [...strata.values()].flat();
  const extras = Array.from(indices(extraClients), () =>
    Array.from(random.sample(all.length, extraRows), (i) => all[i]),
  );
  return [...shares, ...extras];
}

const NUMBER_BANDS = 10;

/**
 * Groups rows by class. Target values are grouped into tenths by rank, so that they can be skewed too.
 * Rows that lack a needed label are in no group.
 */
export function stratify(labels: readonly string[], kind: LabelKind, classes: readonly unknown[] = []): Strata {
  const distinct = [...new Set(labels)];
  const isLabel = (label: string): boolean =>
    kind === 'none' || !isMissing(label, kind === 'numbers') || classes.includes(label) || isSign(label, distinct);
  const rows = indices(labels.length).filter((row) => isLabel(labels[row]));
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

/** As `holdOut`, whatever the rows' classes: of very many, an equal number of each would take only the first few. */
export function holdOutAtRandom(strata: Strata, count: number, random: Random): { held: number[]; rest: Strata } {
  const { held } = holdOut(new Map([['', [...strata.values()].flat()]]), count, random);
  const taken = new Set(held);
  return { held, rest: new Map([...strata].map(([name, rows]) => [name, rows.filter((row) => !taken.has(row))])) };
}

/** The most rows that `holdOut` can take. */
export function maxHoldOut(strata: Strata): number {
  return sum([...strata.values()].map(({ length }) => length - (length >> 1)));
}

/**
 * Strata of groups in place of rows, and the rows of each group. A group goes with the class of which it holds the
 * largest share, so that the groups with a rare class are told apart from the others.
 */
export function stratifyGroups(strata: Strata, groups: Int32Array): { strata: Strata; rows: number[][] } {
  const rows: number[][] = [];
  const best = new Map<number, { name: string; share: number }>();
  for (const [name, members] of strata) {
    const counts = new Map<number, number>();
    for (const row of members) {
      const group = groups[row];
      rows[group] ??= [];
      rows[group].push(row);
      counts.set(group, (counts.get(group) ?? 0) + 1);
    }
    for (const [group, count] of counts) {
      const share = count / members.length;
      if (share > (best.get(group)?.share ?? 0)) best.set(group, { name, share });
    }
  }
  const grouped = new Map([...strata.keys()].map((name): [string, number[]] => [name, []]));
  for (const [group, { name }] of best) {
    rows[group].sort((a, b) => a - b);
    grouped.get(name)?.push(group);
  }
  return { strata: grouped, rows };
}

/** As `holdOut`, but it takes whole groups until it has `count` rows, and at most half of all rows. */
export function holdOutGroups(
  strata: Strata,
  groups: Int32Array,
  count: number,
  random: Random,
): { held: number[]; rest: Strata } {
  const most = maxHoldOut(strata);
  // Taking no rows, or too many, does not depend on the groups.
  if (count === 0 || count > most) return holdOut(strata, count, random);
  const grouped = stratifyGroups(strata, groups);
  const held = new Set<number>();
  for (const group of holdOut(grouped.strata, maxHoldOut(grouped.strata), random).held) {
    const rows = grouped.rows[group];
    if (held.size < count && held.size + rows.length <= most) for (const row of rows) held.add(row);
  }
  if (held.size === 0) {
    throw new SteelyardError('The groups are too few to hold a whole one out for validation. Give --validation FILE.');
  }
  const rest = new Map([...strata].map(([name, rows]) => [name, rows.filter((row) => !held.has(row))]));
  return { held: [...held], rest };
}
