import type { IncomingMessage } from 'node:http';

export interface PeerRules {
  readonly origins: readonly string[];
  readonly trustProxy: boolean;
}

/** Only the last entry of `X-Forwarded-For` was written by the proxy; a client can forge the others. */
export function addressOf({ headers, socket }: IncomingMessage, { trustProxy }: PeerRules): string {
  const forwarded = trustProxy ? String(headers['x-forwarded-for'] ?? '').split(',') : [];
  return forwarded.at(-1)?.trim().slice(0, 64) || (socket.remoteAddress ?? 'unknown');
}

/** Programs send no origin. A page must be the coordinator's own, or on the list. */
export function isAllowedOrigin({ headers: { origin, host } }: IncomingMessage, { origins }: PeerRules): boolean {
  if (origin === undefined || origins.includes(origin)) return true;
  return URL.canParse(origin) && new URL(origin).host === host;
}
