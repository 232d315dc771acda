import { messageOf } from '../../shared/errors.js';

const ACL_RULES = '~steelyard:* ~bull:steelyard-* &steelyard:* +@all -@dangerous +info +client|list';

/** What to do about a server that refuses work. The patterns also match an error that a script passes on. */
const CURES: readonly (readonly [RegExp, string])[] = [
  [/\bOOM\b/, 'It is out of memory: raise its maxmemory, or free some.'],
  [
    /\b(NOAUTH|WRONGPASS)\b|invalid password/,
    'Put the right password in STEELYARD_REDIS_PASSWORD, and any user name in the URL: redis://USER@HOST:PORT.',
  ],
  [/\bNOPERM\b|user executing the script|ACL failure/, `Its ACL denies this user something. Grant: ${ACL_RULES}`],
  [/\b(READONLY|MASTERDOWN)\b|instance state changed/, 'It is a read-only replica: give the address of the primary.'],
  [
    /\b(MOVED|ASK|CROSSSLOT|CLUSTERDOWN)\b|in cluster mode/,
    'Redis Cluster is not supported: use a server with "cluster-enabled no".',
  ],
  [/DB index/, 'End the URL with a database number below its "databases" setting, which is 16 by default.'],
  [
    /\bMISCONF\b/,
    'It cannot save to its disk: free space or correct the permissions, or turn saving off, which Steelyard does not need.',
  ],
  [/\bNOREPLICAS\b/, 'It has too few replicas: bring them back, or lower its min-replicas-to-write.'],
  [/max number of clients/, 'Raise its maxclients.'],
];

/** The same for a first connection that fails. */
const CONNECTION_CURES: readonly (readonly [RegExp, string])[] = [
  [/certificate/i, "Use the host name in its certificate, and name a private CA's PEM file in NODE_EXTRA_CA_CERTS."],
  [/ECONNREFUSED|ENOTFOUND|EAI_AGAIN/, 'Start it, or correct the host and port.'],
  [
    /ECONNRESET|ETIMEDOUT|EPIPE|SSL|TLS|closed|no answer|Protocol/,
    'Check the port, and use rediss:// only if it has TLS.',
  ],
];

/** A failed transaction says only that it was discarded. The cause is the first error before it. */
export function causeOf(error: unknown): string {
  const earlier = error instanceof Error && 'previousErrors' in error ? error.previousErrors : undefined;
  return messageOf(Array.isArray(earlier) ? earlier[0] : error);
}

export function refusalCure(cause: string): string | undefined {
  return CURES.find(([pattern]) => pattern.test(cause))?.[1];
}

export function connectionCure(cause: string): string | undefined {
  return CONNECTION_CURES.find(([pattern]) => pattern.test(cause))?.[1];
}

/** Returns a warning if the server, as INFO describes it, deletes keys to stay below its memory limit. */
export function evictionWarning(info: string): string | undefined {
  const policy = info.match(/^maxmemory_policy:([\w-]+)/m)?.[1];
  if (policy === undefined || policy === 'noeviction' || /^maxmemory:0\b/m.test(info)) return undefined;
  return `evicts keys when it is full (${policy}), which loses jobs and messages. Set its maxmemory-policy to noeviction.`;
}
