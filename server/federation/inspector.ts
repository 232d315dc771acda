import type { Dataset } from '../../shared/data/dataset.js';
import type { Encoding } from '../../shared/data/encoding.js';
import { describeFit, inputSpread, sampleRows } from '../../shared/findings/collect.js';
import { inputColumns, inputMoments } from '../../shared/findings/columns.js';
import { packCorrelations } from '../../shared/findings/correlations.js';
import { confusionCells, type Evidence, evidenceSchema, type Inspection } from '../../shared/findings/evidence.js';
import { judge } from '../../shared/findings/judge.js';
import { fitRows, type Inspected, predictsLabels, rowLogits } from '../../shared/findings/row-fit.js';
import { quantize } from '../../shared/math/quantize.js';
import { Random } from '../../shared/math/random.js';
import { clip } from '../../shared/math/scalars.js';
import { mean, sum } from '../../shared/math/vectors.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { RunContext } from '../run/context.js';
import type { Members } from './members.js';
import type { Round } from './round.js';
import type { FederationState, RunMember } from './state.js';
import { TrustFindings } from './trust-findings.js';

/** Before this round a model says little about anyone's rows. It is also the least gap between two inspections. */
const MIN_ROUNDS = 10;
/** Everyone is inspected after these rounds, after every multiple of the last, and in the last tenth of the run. */
const SCHEDULE: readonly number[] = [25, 75, 200];
/** A client with findings is inspected this often, since it may have mended its data. */
const RECHECK_ROUNDS = 50;
/** Evidence is stored with every round, so only that of this many members is kept. */
const MAX_KEPT = 100;

const schema = evidenceSchema();

/** The latest round, up to this one, from which everyone is due. */
function lastCall(round: number, rounds: number): number {
  const closing = Math.max(MIN_ROUNDS, Math.ceil(0.9 * rounds));
  if (round >= closing) return closing;
  const period = SCHEDULE[SCHEDULE.length - 1];
  return round >= period ? round - (round % period) : (SCHEDULE.findLast((call) => call <= round) ?? 0);
}

/** Evidence comes from a client, so it counts only if it is well formed and fits the task. */
export function checkedEvidence(value: unknown, { classes, features }: Encoding): Evidence | undefined {
  const evidence = schema.safeParse(value).data;
  if (evidence === undefined) return undefined;
  const { rows, confusion, target, repairs } = evidence;
  if (repairs.some((repair) => repair.features.some((index) => features[index]?.kind !== 'number'))) return undefined;
  if (repairs.some(({ kind, features }) => kind === 'swap' && features.length !== 2)) return undefined;
  if (classes === null) return target && !confusion ? evidence : undefined;
  const cells = confusionCells(confusion);
  const keys = cells.map(([label, predicted]) => label * classes.length + predicted);
  const fits =
    confusion?.length === 3 * cells.length &&
    cells.every(([label, predicted, count]) => label in classes && predicted in classes && count > 0) &&
    (evidence.clearErrors ?? 0) <= rows &&
    new Set(keys).size === keys.length &&
    sum(cells.map(([, , count]) => count)) === rows;
  return fits && !target ? evidence : undefined;
}

type ValidationSummary = Pick<Inspection, 'columns' | 'correlations'> & {
  readonly sample: Dataset;
  readonly spread: number;
};

function summarizeValidation(validation: Dataset, encoding: Encoding): ValidationSummary {
  const sample = sampleRows(validation);
  const numeric = inputColumns(encoding, sample);
  const columns = Float32Array.from(numeric.flatMap(({ input }) => inputMoments(sample, input)));
  return { sample, spread: inputSpread(encoding, sample), columns, correlations: packCorrelations(sample, numeric) };
}

/** Asks clients now and then how the model fits their rows, and keeps each one's findings. It has no effect on training. */
export class Inspector {
  private readonly isPossible: boolean;
  private summary: ValidationSummary | undefined;
  /** The open round's inspection, and who is asked. */
  private open: { inspection: Inspection; ids: ReadonlySet<string> } | undefined;
  /** The members whose evidence is kept. */
  private readonly holders: Set<string>;

  constructor(
    private readonly context: RunContext,
    private readonly state: FederationState,
    private readonly members: Members,
  ) {
    this.holders = new Set(members.withEvidence());
    // Evidence is exact, and findings tell each client of the others'.
    const { privacy, secureAggregation, objective } = context.briefing.task;
    // With very many classes a sample has about one row of each, which shows no confusion.
    const { manyClasses } = createObjective(objective).needs ?? {};
    this.isPossible =
      !privacy &&
      !secureAggregation &&
      !manyClasses &&
      predictsLabels(context.briefing, context.network, context.validation);
  }

  /** Decides which of the next round's clients are inspected. */
  async prepare(invited: readonly RunMember[]): Promise<void> {
    const round = this.state.round + 1;
    this.open = undefined;
    if (!this.isPossible || round < MIN_ROUNDS) return;
    const trust = new TrustFindings(this.context, this.members.totals);
    const call = lastCall(round, this.context.task.rounds);
    const due = invited.filter((member) => {
      const { round: last = 0, findings = [], distrusted = false } = member.inspected ?? {};
      const gap =
        trust.isDistrusted(member) !== distrusted ? MIN_ROUNDS : findings.length > 0 ? RECHECK_ROUNDS : Infinity;
      return last < call || round - last >= gap;
    });
    const inspection = due.length > 0 ? await this.inspection(round) : undefined;
    this.open = inspection && { inspection, ids: new Set(due.map(({ id }) => id)) };
  }

  inspectionFor(id: string): Inspection | undefined {
    return this.open?.ids.has(id) ? this.open.inspection : undefined;
  }

  /** Judges the evidence of an aggregated round, and notes whose findings have cleared. */
  observe(round: Round): void {
    const { encoding } = this.context.briefing;
    const { members } = this;
    const replies = round.replies();
    const answered = members.select(replies.keys()).map((member): RunMember => ({ ...member }));
    const trust = new TrustFindings(this.context, members.totals);
    const asked = answered.filter(({ id }) => round.workOf(id).rowInspection);
    for (const member of asked) {
      const evidence = checkedEvidence(replies.get(member.id)?.rowEvidence, encoding);
      const distrusted = trust.isDistrusted(member);
      member.inspected = { round: round.workOf(member.id).round, distrusted, findings: [], evidence };
    }
    if (asked.length > 0) this.judge(asked, round);
    for (const member of answered) {
      if (member.standing === 'new' && !trust.isReduced(member)) member.standing = undefined;
      const findings = trust.findingsOf(member);
      if (findings.some(({ kind }) => kind !== 'newcomer')) member.standing = 'flagged';
      else if (member.standing === 'flagged') member.standing = round.number;
      members.put(member);
    }
  }

  private judge(asked: readonly RunMember[], round: Round): void {
    const { encoding } = this.context.briefing;
    const { members, holders } = this;
    const askedById = new Map(asked.map((member) => [member.id, member]));
    const records = [...new Set([...holders, ...askedById.keys()])].sort().flatMap((id) => {
      const inspected = (askedById.get(id) ?? members.get(id))?.inspected;
      return inspected?.evidence ? [{ id, inspected }] : [];
    });
    const latestFirst = records.map(({ inspected }) => inspected).sort((a, b) => b.round - a.round);
    for (const { id, inspected } of asked) {
      if (inspected?.evidence === undefined) continue;
      const { evidence, distrusted, round: given } = inspected;
      const inspection = round.workOf(id).rowInspection as Inspection;
      // A much older or newer model fitted everyone differently.
      const peers = latestFirst
        .filter((record) => Math.min(record.round, given) >= 0.75 * Math.max(record.round, given))
        .slice(0, MAX_KEPT)
        .flatMap((record) => (record.evidence && record.evidence !== evidence ? [record.evidence] : []));
      inspected.findings = judge({ encoding, evidence, inspection, peers, distrusted });
    }
    // Half of the places are for members with findings, whose evidence the operator wants to see.
    const flagged = new Set(records.filter(({ inspected }) => inspected.findings.length > 0).slice(0, MAX_KEPT / 2));
    records.sort((a, b) => Number(flagged.has(b)) - Number(flagged.has(a)) || b.inspected.round - a.inspected.round);
    holders.clear();
    for (const { id } of records.slice(0, MAX_KEPT)) holders.add(id);
    for (const { id, inspected } of records.slice(MAX_KEPT)) {
      const dropped = { inspected: { ...inspected, evidence: undefined } };
      const member = askedById.get(id);
      if (member) Object.assign(member, dropped);
      else members.put({ ...(members.get(id) as RunMember), ...dropped });
    }
  }

  /** Undefined where the model's outputs are not finite. */
  private async inspection(round: number): Promise<Inspection | undefined> {
    const { network, briefing, validation, task } = this.context;
    const { classes } = briefing.encoding;
    this.summary ??= summarizeValidation(validation, briefing.encoding);
    const { sample, spread, ...columns } = this.summary;
    const { average } = this.state;
    const weights =
      task.compression === 'none' ? average.slice() : quantize(average, 16, new Random(task.seed, round, 'inspection'));
    const thresholds =
      classes?.length === 2
        ? await rankThresholds({ network, briefing, weights }, sample)
        : { threshold: 0, clearThreshold: 0 };
    const model = { network, briefing, weights, ...thresholds };
    const fit = await fitRows(model, sample);
    const loss = mean(fit.losses);
    const reference = checkedEvidence(
      { ...describeFit(model, sample, fit), expectedLoss: loss, inputSpread: spread, repairs: [] },
      briefing.encoding,
    );
    if (reference === undefined || !Number.isFinite(thresholds.threshold)) return undefined;
    // Each class starts with one row of the mean loss.
    const [totals, counts] = [loss, 1].map((start) => new Float32Array(classes?.length ?? 0).fill(start));
    for (const [row, label] of classes ? sample.labels.entries() : []) {
      totals[label] += fit.losses[row];
      counts[label]++;
    }
    const classLosses = totals.map((total, label) => total / counts[label]);
    return { weights, ...thresholds, reference, classLosses, ...columns };
  }
}

/**
 * The logits beyond which lie as many rows as are of the rarer class, and half as many. At the usual threshold, a model
 * may never predict a rare class.
 */
async function rankThresholds(
  model: Inspected,
  sample: Dataset,
): Promise<Pick<Inspection, 'threshold' | 'clearThreshold'>> {
  const logits = (await rowLogits(model, sample)).sort();
  const above = (count: number): number => {
    const place = clip(Math.round(sample.rows - count), 1, sample.rows - 1);
    return (logits[place - 1] + logits[place]) / 2;
  };
  const positives = sum(sample.labels);
  return {
    threshold: above(positives),
    clearThreshold: above((positives + (2 * positives > sample.rows ? sample.rows : 0)) / 2),
  };
}
