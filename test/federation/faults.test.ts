import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Federation } from '../../server/federation/federation.js';
import type { Round } from '../../server/federation/round.js';
import { runRounds, type Transport } from '../../server/federation/run-rounds.js';
import { createRunContext, type RunContext, readValidation } from '../../server/run/context.js';
import { PackedMember } from '../../server/store/client-segment.js';
import { Random } from '../../shared/math/random.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import type { Answer, Work } from '../../shared/round/work.js';
import { resolveTask } from '../../shared/task/task.js';
import { writeSites } from '../support/sites.js';

const ROUNDS = 6;
const IDS = ['a', 'b', 'c', 'd', 'e', '__proto__', 'g'];
const base = {
  ...writeSites().task,
  test: undefined,
  model: 'linear',
  rounds: ROUNDS,
  batchSize: 8,
  evaluateEvery: 99,
};
const context = await createRunContext(resolveTask(base), await readValidation(resolveTask(base)));

type Letter = { id: string; round: number; outcome: Answer; sound: boolean };

function honest(id: string, { round, parts, weights }: Work) {
  const random = new Random(0, id, round);
  const vectors = parts.map((part) => [part, weights.map(() => 0.1 * random.normal())]);
  return { rows: 1 + id.length, loss: 1, ...Object.fromEntries(vectors) };
}

/** A network that drops, repeats, spoils, reorders and delays, among clients that come and go. */
class FaultyTransport implements Transport {
  /** Who counted in the latest attempt, by the verdicts given. */
  counted: string[] = [];
  /** Each member's rounds before it. */
  visits: Record<string, number> = {};
  private inFlight: Letter[] = [];
  private online = new Set<string>();

  constructor(
    private readonly random: Random,
    private readonly trouble: number,
  ) {}

  private happens(share = 1) {
    return this.random.uniform() < share * this.trouble;
  }

  async beforeRound(federation: Federation) {
    if (this.happens()) federation.remove(IDS[this.random.below(IDS.length)]);
    // As a coordinator does, it opens no round below the quorum.
    do this.online = new Set(IDS.filter(() => !this.happens()));
    while (this.online.size < federation.context.task.participation.quorum);
    federation.admit(this.online);
    this.visits = Object.fromEntries([...federation.members.values()].map(({ id, rounds }) => [id, rounds]));
  }

  isAvailable(id: string) {
    return this.online.has(id);
  }

  isRepresentative() {
    return false;
  }

  async collect(round: Round) {
    this.counted = [];
    for (const [id, work] of round.work) this.post(id, work);
    const letters = this.inFlight.map((letter) => ({ letter, time: this.random.uniform() }));
    this.inFlight = [];
    for (const { letter } of letters.sort((a, b) => a.time - b.time)) {
      if (this.happens(0.2)) round.exclude(letter.id, 'absent', 'it left');
      if (this.happens()) this.inFlight.push(letter);
      else if (round.receive(letter.id, letter.round, letter.outcome).kind === 'counted') {
        const deserved = letter.sound && letter.round === round.number && round.work.has(letter.id);
        if (!deserved || this.counted.includes(letter.id)) throw new Error(`${letter.id} was wrongly counted`);
        this.counted.push(letter.id);
      }
    }
    round.stopWaiting();
  }

  async onMissedQuorum(round: Round) {
    if (round.attempt > 5000) throw new Error('the run does not end');
  }

  private post(id: string, work: Work) {
    const reply = honest(id, work);
    const send = (outcome: Answer, sound: boolean) => this.inFlight.push({ id, round: work.round, outcome, sound });
    if (this.happens(0.3)) send({ declined: 'busy' }, false);
    if (this.happens(0.3)) send({ reply: { ...reply, [work.parts[0]]: work.weights.map(() => Number.NaN) } }, false);
    if (this.happens(0.3)) send({ reply: { ...reply, [work.parts[0]]: work.weights.slice(1) } }, false);
    if (this.happens()) return;
    do send({ reply }, true);
    while (this.happens());
  }
}

const schedules = fc.record({
  seed: fc.nat(),
  trouble: fc.constantFrom(0.05, 0.2, 0.4),
  strategy: fc.constantFrom('primal-dual', 'primal-dual-paper', 'fedavg'),
  participation: fc
    .tuple(
      fc.constantFrom({}, { size: 2 }, { size: 4 }, { fraction: 0.5 }),
      fc.record({ overSelection: fc.constantFrom(0, 0.5), quorum: fc.constantFrom(1, 2) }),
    )
    .map(([cohort, rules]) => ({ ...cohort, ...rules })),
});

function contextFor(changes: object): RunContext {
  return { ...context, task: resolveTask({ ...base, ...changes }) };
}

test('under any schedule of faults x stays on the simplex, no reply counts twice, and the run ends', async () => {
  const seen = { redrawn: 0, counted: 0 };
  await fc.assert(
    fc.asyncProperty(schedules, async ({ seed, trouble, ...changes }) => {
      const federation = await Federation.create(contextFor(changes));
      const transport = new FaultyTransport(new Random(seed, 'faults'), trouble);
      const closed: number[] = [];
      await runRounds(federation, transport, (record, round) => {
        const { weights } = federation.state;
        const members = [...federation.members.values()];
        const total = members.reduce((sum, { weight }) => sum + weight, 0);
        const isScaled = federation.strategyDefinition.partialMembers ? total > 0 : Math.abs(total - 1) < 1e-9;
        const onSimplex = isScaled && members.every(({ weight }) => weight >= 0 && weight < Infinity);
        const countedOnce = members.every(
          (member) => member.rounds === transport.visits[member.id] + Number(transport.counted.includes(member.id)),
        );
        expect([onSimplex, countedOnce, weights.every(Number.isFinite)]).toEqual([true, true, true]);
        closed.push(record.round);
        seen.redrawn += round.attempt;
        seen.counted += record.counted;
      });
      expect(closed).toEqual([1, 2, 3, 4, 5, 6]);
    }),
    { seed: 4, numRuns: 3000 },
  );
  expect(seen.redrawn).toBeGreaterThan(1000);
  expect(seen.counted).toBeGreaterThan(20_000);
});

test('order, repeats and a restart from the stored state after any round leave no trace', async () => {
  async function outcome(strategy: string, seed: number | undefined) {
    const random = new Random(seed ?? 0, 'order');
    const shuffled = (ids: string[]) =>
      seed === undefined ? ids : [...ids, ...ids].sort(() => random.uniform() - 0.5);
    const ofRun = contextFor({ strategy, participation: { size: 4 } });
    let federation = await Federation.create(ofRun);
    for (const id of shuffled(IDS)) federation.admit([id]);
    while (!federation.finished) {
      const round = federation.request(federation.sample(0, () => true));
      for (const id of shuffled([...round.work.keys()])) {
        round.receive(id, round.number, { reply: honest(id, round.work.get(id) as Work) });
      }
      await federation.aggregate(round);
      if (seed !== undefined && random.uniform() < 0.5) {
        const stored = [...federation.members.values()].map((member) => [
          member.id,
          { member: PackedMember.of(member) },
        ]);
        federation = await Federation.create(ofRun, decode(encode(federation.state)), new Map(stored));
      }
    }
    return [federation.state, federation.members.select(federation.members.ids())];
  }
  await fc.assert(
    fc.asyncProperty(schedules, async ({ strategy, seed }) => {
      expect(await outcome(strategy, seed)).toEqual(await outcome(strategy, undefined));
    }),
    { seed: 4, numRuns: 100 },
  );
});
