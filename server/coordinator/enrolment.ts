import {
  type Credentials,
  credentialsSchema,
  PROTOCOL_VERSIONS,
  type Refusal,
} from '../../shared/protocol/handshake.js';
import { quoted } from '../../shared/text.js';
import type { ClientRow, Store } from '../store/store.js';
import type { Admission } from './hub.js';
import type { Settings } from './options.js';
import { Allowance, Allowances } from './rates.js';
import { hashSecret, type TokenGuard } from './tokens.js';

/** Each connection costs a copy of the model, so one client may not make them without end. */
const CONNECTIONS_AT_ONCE = 30;
const CONNECTIONS_PER_SECOND = 1;

export const REVOKED: Refusal = { code: 'revoked', message: 'The operator has revoked this client.', retry: false };

function final(code: string, message: string): Refusal {
  return { code, message, retry: false };
}

function busy(message: string): Refusal {
  return { code: 'busy', message, retry: true };
}

/** Who may come in: the token buys an id once, and from then on only that client's own secret opens it. */
export class Enrolment {
  /** In the order of their numbers. */
  readonly clients: Map<string, ClientRow>;
  private readonly enrolments: Allowance;
  private readonly connections = new Allowances(CONNECTIONS_AT_ONCE, CONNECTIONS_PER_SECOND);

  constructor(
    private readonly store: Store,
    private readonly guard: TokenGuard,
    private readonly settings: Settings,
  ) {
    this.clients = new Map(store.clients().map((client) => [client.id, client]));
    this.enrolments = new Allowance(settings.enrolmentsPerMinute, settings.enrolmentsPerMinute / 60);
  }

  admit(auth: unknown, address: string): Admission {
    const parsed = credentialsSchema.safeParse(auth);
    if (!parsed.success) {
      const key = String(parsed.error.issues[0].path[0] ?? 'auth');
      return { refusal: final('credentials', `The credentials are malformed: "${key}" is missing or not valid.`) };
    }
    const { id, protocols } = parsed.data;
    const protocol = PROTOCOL_VERSIONS.findLast((version) => protocols.includes(version));
    if (protocol === undefined) {
      const known = PROTOCOL_VERSIONS.join(', ');
      return { id, refusal: final('protocol', `The coordinator speaks protocol ${known}: upgrade the older side.`) };
    }
    const refusal = this.identify(parsed.data, address);
    if (refusal !== undefined) return { id, refusal };
    return this.connections.take(id) ? { id, protocol } : { id, refusal: busy('This client reconnects too often.') };
  }

  revoke(client: ClientRow): void {
    this.store.revoke(client.id);
    client.revoked = true;
  }

  private identify({ id, secret, token }: Credentials, address: string): Refusal | undefined {
    const secretHash = hashSecret(secret);
    const known = this.clients.get(id);
    if (known?.secretHash === secretHash) return known.revoked ? REVOKED : undefined;

    // The token comes first, so that a stranger cannot learn which ids exist.
    const verdict = this.guard.check(token, address);
    if (verdict === 'throttled') return busy('Too many wrong tokens came from this address.');
    if (verdict === 'wrong') {
      const fault = token ? 'wrong' : 'missing';
      return final('token', `The enrolment token is ${fault}. Ask the operator for it (STEELYARD_TOKEN).`);
    }
    if (known?.revoked) return REVOKED;
    if (known !== undefined) {
      return final('id-taken', `The id ${quoted(id)} is taken. Use the state that enrolled it, or another id.`);
    }
    if (this.clients.size >= this.settings.maxClients) {
      return final('full', `The run is full: it takes ${this.settings.maxClients} clients.`);
    }
    if (!this.enrolments.take()) return busy('Too many clients are enrolling at once.');
    const client = { number: this.clients.size, id, secretHash, enrolledAt: Date.now(), revoked: false, problem: null };
    this.store.addClient(client);
    this.clients.set(id, client);
    return undefined;
  }
}
