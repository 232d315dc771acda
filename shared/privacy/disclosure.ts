// All that leaves a device, in each mode. The /join page and docs/disclosure.md are made from this list, and
// test/privacy/disclosure.test.ts holds it against the wire.
import type { ClientTask, Work } from '../round/work.js';

export const MODES = ['plain', 'clients', 'rows', 'masks', 'rows and masks'] as const;
export type Mode = (typeof MODES)[number];

/** The keys of a task that decide its mode. */
export type Protection = Pick<ClientTask, 'privacy' | 'secureAggregation'>;

export function modeOf({ privacy, secureAggregation }: Protection): Mode {
  if (privacy?.unit === 'row') return secureAggregation ? 'rows and masks' : 'rows';
  if (secureAggregation) return 'masks';
  return privacy ? 'clients' : 'plain';
}

export interface Disclosure {
  readonly modes: readonly Mode[];
  /** For each type of message, its fields. Those of a `reply` or `masking` are the fields of its `reply` or `body`. */
  readonly fields: Readonly<Record<string, readonly string[]>>;
  /** For a device's owner. */
  readonly text: string;
}

export const DISCLOSURES: readonly Disclosure[] = [
  {
    modes: MODES,
    fields: {
      auth: [
        ...['id', 'token', 'secret', 'modelDigest'],
        ...['protocols', 'graphVersion', 'encodingVersion', 'maskingVersion', 'privacyVersion', 'transferVersion'],
      ],
    },
    text: 'Your name here, the token, a random secret that lets you return, and software versions.',
  },
  {
    modes: ['plain', 'clients', 'masks'],
    fields: { reply: ['rows', 'loss'] },
    text: 'How many rows you have, and each round one loss value.',
  },
  {
    modes: ['rows', 'rows and masks'],
    fields: { reply: ['rows', 'loss'] },
    text: 'Roughly how many rows you have, with noise, and 0 in place of your loss.',
  },
  {
    modes: ['plain'],
    fields: { reply: ['gradient', 'product', 'move', 'drift', 'slope'] },
    text: 'Each round: up to three lists of numbers as long as the model, which say how your rows would change it.',
  },
  {
    modes: ['clients'],
    fields: { reply: ['move'] },
    text: 'Each round: one list of numbers as long as the model, which says how your rows would change it.',
  },
  {
    modes: ['rows'],
    fields: { reply: ['move'] },
    text: 'Each round: one list of numbers as long as the model, with noise that limits what it tells of any one row.',
  },
  {
    modes: ['masks', 'rows and masks'],
    fields: { masking: ['maskedVector', 'publicKeys', 'encryptedShares', 'revealedShares', 'refused'] },
    text: "Each round: your update under a mask, and the keys and shares that remove the masks from a sum with others' updates.",
  },
  {
    modes: ['masks'],
    fields: {
      reply: [
        ...['gradientNorm', 'productNorm', 'moveNorm'],
        ...['gradientDotDual', 'productDotDual', 'moveDotDual', 'gradientDotMove', 'moveDotWeights'],
      ],
      masking: ['dot'],
    },
    text: 'Each round, without a mask: up to eight numbers about the size and direction of your update.',
  },
  {
    modes: ['rows and masks'],
    fields: { reply: ['moveNorm', 'moveDotDual', 'moveDotWeights'], masking: ['dot'] },
    text: 'Each round, without a mask: up to four numbers about the size and direction of your noisy update.',
  },
  {
    modes: ['plain'],
    fields: { reply: ['labelStatistics', 'rowEvidence'] },
    text: 'Unless you opt out: sums for each label, and a few times a run a summary of how the model fits your labels and columns.',
  },
  {
    modes: ['plain'],
    fields: { reply: ['pool'] },
    text: 'In a run that pools scores, which its operator can tell you: the score and label of some single rows.',
  },
  {
    modes: ['plain', 'clients', 'masks'],
    fields: { metrics: ['metrics'] },
    text: "At the end: the model's scores on your rows.",
  },
  {
    modes: MODES,
    fields: { auth: ['route'], offer: ['id', 'kind', 'size'], chunk: ['offset', 'bytes'], ack: ['offset'], cancel: [] },
    text: 'So that long messages can resume: random names, and how much has arrived.',
  },
  {
    modes: MODES,
    fields: { ready: ['ready', 'strategy'], decline: ['reason'], 'get-model': [], 'get-file': ['sha256', 'offset'] },
    text: 'Whether you are ready, why you sit a round out, and requests for the model.',
  },
];

export function disclosuresOf(mode: Mode): Disclosure[] {
  return DISCLOSURES.filter(({ modes }) => modes.includes(mode));
}

/** The protocol requires a loss. */
export const WITHHELD_LOSS = 0;

/** The reasons that row-level privacy adds to a decline. No reason depends on the rows. */
export const DECLINES = {
  otherParts: 'under row-level privacy it sends a move and nothing else',
  spent: 'its privacy budget is spent',
  twice: 'another process has joined with the same state',
} as const;

/** All of the work that DP-SGD reads. Label weights, inspections, pools and duals never reach the rows. */
export function acceptedWork({ round, weights, proximal }: Work): Work {
  return { round, parts: ['move'], weights, ...(typeof proximal === 'number' && { proximal }) };
}
