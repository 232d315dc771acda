import {
  type Credentials,
  credentialsSchema,
  MASKING_VERSION,
  PROTOCOL_VERSIONS,
  type Refusal,
} from '../../../shared/protocol/handshake.js';
import { quoted } from '../../../shared/text.js';
import type { ClientRow, RunStore } from '../../store/run-store.js';
import type { Admission } from '../clients/connection.js';
import type { Clock } from '../time/clock.js';
import { KeyedRateLimiter, type Rate, RateLimiter } from '../time/rate-limit.js';
import { hashSecret, type TokenGuard } from './tokens.js';

/** A connection may cost a copy of the model, so each client's connections are limited. */
const CONNECTION_RATE: Rate = { burst: 30, perSecond: 1 };
/** A client that resumes transfers costs no copy, and may need a connection for each few megabytes. */
const RESUMING_CONNECTION_COST = 0.1;

export interface EnrolmentLimits {
  readonly maxClients: number;
  readonly enrolmentsPerMinute: number;
}

export const REVOKED: Refusal = { code: 'revoked', message: 'The operator has revoked this client.', retry: false };

function permanentRefusal(code: string, message: string): Refusal {
  return { code, message, retry: false };
}

const NEEDS_GRAPHS: Refusal = permanentRefusal(
  'protocol',
  "This run's model comes from an ONNX file or has adapters, which this client's release cannot run. Upgrade Steelyard.",
);

const NEEDS_ENCODING: Refusal = permanentRefusal(
  'protocol',
  "This run reads photos, text or several labels a row, which this client's release cannot. Upgrade Steelyard.",
);

const NEEDS_TOKENS: Refusal = permanentRefusal(
  'protocol',
  'This run trains a language model with "dft" or "disco", which this client cannot. Upgrade Steelyard, or use a Node client in place of Python.',
);

const NEEDS_MASKING: Refusal = permanentRefusal(
  'protocol',
  'This run uses secure aggregation, and this client would send its updates unmasked. Upgrade Steelyard, or use a Node client in place of Python.',
);

const NEEDS_PRIVACY: Refusal = permanentRefusal(
  'protocol',
  "This run has row-level privacy, and this client's release would train without its noise. Upgrade Steelyard, or use a Node client in place of Python.",
);

function busy(message: string): Refusal {
  return { code: 'busy', message, retry: true };
}

/** Authenticates clients. A new id needs the enrolment token; from then on it needs that client's own secret. */
export class Enrolment {
  readonly clients: ReadonlyMap<string, ClientRow>;
  onEnrolled: ((client: ClientRow) => void) | undefined;
  /** The model that each client had when it was admitted, until its connection opens. */
  private readonly modelDigests: Map<string, string | undefined> = new Map();
  private readonly enrolmentLimiter: RateLimiter;
  private readonly connectionLimiter: KeyedRateLimiter;

  constructor(
    private readonly store: RunStore,
    private readonly guard: TokenGuard,
    private readonly limits: EnrolmentLimits,
    private readonly clock: Clock,
    /** The version of the model's topology if that is a graph, and otherwise 0. */
    private readonly graphVersion = 0,
    private readonly encodingVersion = 1,
    private readonly needsMasking = false,
    private readonly privacyVersion = 0,
  ) {
    this.clients = store.clients().byId;
    const perMinute = limits.enrolmentsPerMinute;
    this.enrolmentLimiter = new RateLimiter({ burst: perMinute, perSecond: perMinute / 60 }, clock);
    this.connectionLimiter = new KeyedRateLimiter(CONNECTION_RATE, clock);
  }

  admit(auth: unknown, address: string): Admission {
    const parsed = credentialsSchema.safeParse(auth);
    if (!parsed.success) {
      const key = String(parsed.error.issues[0].path[0] ?? 'auth');
      return {
        refusal: permanentRefusal('credentials', `The credentials are malformed: "${key}" is missing or not valid.`),
      };
    }
    const { id, protocols, graphVersion = 0, encodingVersion = 2, privacyVersion = 0, modelDigest } = parsed.data;
    const protocol = PROTOCOL_VERSIONS.findLast((version) => protocols.includes(version));
    if (protocol === undefined) {
      const known = PROTOCOL_VERSIONS.join(', ');
      return {
        id,
        refusal: permanentRefusal('protocol', `The coordinator speaks protocol ${known}: upgrade the older side.`),
      };
    }
    if (privacyVersion < this.privacyVersion) return { id, refusal: NEEDS_PRIVACY };
    if (encodingVersion < this.encodingVersion)
      return { id, refusal: this.encodingVersion === 4 ? NEEDS_TOKENS : NEEDS_ENCODING };
    if (this.needsMasking && (parsed.data.maskingVersion ?? 0) < MASKING_VERSION) return { id, refusal: NEEDS_MASKING };
    if (graphVersion < this.graphVersion) return { id, refusal: NEEDS_GRAPHS };
    const refusal = this.authenticate(parsed.data, address);
    if (refusal !== undefined) return { id, refusal };
    const cost = parsed.data.transferVersion ? RESUMING_CONNECTION_COST : 1;
    if (!this.connectionLimiter.tryConsume(id, cost)) return { id, refusal: busy('This client reconnects too often.') };
    this.modelDigests.set(id, modelDigest);
    return { id, protocol };
  }

  takeModelDigest(id: string): string | undefined {
    const digest = this.modelDigests.get(id);
    this.modelDigests.delete(id);
    return digest;
  }

  revoke(client: ClientRow): void {
    this.store.revoke(client.id);
    client.revoked = true;
  }

  private authenticate({ id, secret, token }: Credentials, address: string): Refusal | undefined {
    const secretHash = hashSecret(secret);
    const known = this.clients.get(id);
    if (known && this.store.enrolmentOf(known).secretHash === secretHash) return known.revoked ? REVOKED : undefined;

    // The token is checked first, so that nobody without it can learn which ids exist.
    const verdict = this.guard.check(token, address);
    if (verdict === 'throttled') return busy('Too many wrong tokens came from this address.');
    if (verdict === 'wrong') {
      const fault = token ? 'wrong' : 'missing';
      return permanentRefusal('token', `The enrolment token is ${fault}. Ask the operator for it (STEELYARD_TOKEN).`);
    }
    if (known?.revoked) return REVOKED;
    if (known !== undefined) {
      return permanentRefusal(
        'id-taken',
        `The id ${quoted(id)} is taken. Join with the --state folder or browser that first used it, or choose another id.`,
      );
    }
    if (this.clients.size >= this.limits.maxClients) {
      return permanentRefusal('full', `The run is full: it takes ${this.limits.maxClients} clients.`);
    }
    if (!this.enrolmentLimiter.tryConsume()) return busy('Too many clients are enrolling at once.');
    const client = this.store.addClient(id, secretHash, this.clock.epochMs());
    this.onEnrolled?.(client);
    return undefined;
  }
}
