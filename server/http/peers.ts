import type { IncomingMessage } from 'node:http';

export interface PeerRules {
  readonly origins: readonly string[];
  readonly trustProxy: boolean | number;
}

/** Some proxies add the client's port, which would make each connection another address. */
function withoutPort(entry: string): string {
  return (entry.match(/^\[(.+)\](?::\d+)?$/) ?? entry.match(/^([^:]+|::ffff:[\d.]+\.\d+):\d+$/i))?.[1] ?? entry;
}

/** Each trusted proxy wrote one entry at the end of `X-Forwarded-For`; a client can forge those before them. */
export function addressOf({ headers, socket }: IncomingMessage, { trustProxy }: PeerRules): string {
  const hops = Number(trustProxy);
  const trusted =
    hops > 0
      ? String(headers['x-forwarded-for'] ?? '')
          .split(',')
          .slice(-hops)
      : [];
  return withoutPort(trusted[0]?.trim().slice(0, 64) ?? '') || (socket.remoteAddress ?? 'unknown');
}

/** Programs send no origin. A page must be the coordinator's own, or on the list. */
export function isAllowedOrigin({ headers: { origin, host } }: IncomingMessage, { origins }: PeerRules): boolean {
  if (origin === undefined || origins.includes(origin)) return true;
  return URL.canParse(origin) && new URL(origin).host === host;
}
