import { printable } from '../../shared/text.js';
import type { Head, HeadResponse } from '../platform.js';

/** Coordinators and gateways serve this to any origin, so a page can ask for it too. */
const MARKER = 'sdk/steelyard.js';
const TIMEOUT_MS = 3000;
const MAX_PARENTS = 4;

export interface Diagnosis {
  /** A clause that names the cause and the cure. */
  readonly problem: string;
  /** The coordinator itself showed that this address is wrong, so trying again cannot help. */
  readonly isCertain: boolean;
}

const fetchHead: Head = async (url, signal) => {
  const { status, headers } = await fetch(url, { method: 'HEAD', cache: 'no-store', signal });
  return { status, type: headers.get('content-type') ?? '' };
};

function isCoordinator(response: HeadResponse | undefined): boolean {
  return response?.status === 200 && response.type.includes('javascript');
}

function parentsOf(address: URL): URL[] {
  const segments = address.pathname.split('/').filter(Boolean);
  const parents = segments.map((_, depth) => new URL(`${[address.origin, ...segments.slice(0, depth)].join('/')}/`));
  return parents.slice(0, MAX_PARENTS).reverse();
}

function shown(address: URL): string {
  return printable(address.href.replace(/\/$/, ''));
}

/**
 * Finds out why no connection to `address` can be made. It asks only that host and port, and sends no credentials.
 * Returns undefined where the coordinator may simply be down.
 */
export async function diagnose(
  address: URL,
  signal: AbortSignal,
  head: Head = fetchHead,
): Promise<Diagnosis | undefined> {
  const ask = (base: URL): Promise<HeadResponse | undefined> =>
    head(new URL(MARKER, base), AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)])).catch(() => undefined);
  const isPlain = address.protocol === 'http:';
  const own = await ask(address);
  if (isCoordinator(own)) {
    return {
      problem: 'it serves pages but no WebSocket: the proxy in front of it must forward WebSocket upgrades',
      isCertain: false,
    };
  }
  if (own !== undefined && own.status >= 500) return undefined;

  for (const parent of parentsOf(address)) {
    if (!isCoordinator(await ask(parent))) continue;
    // A proxy's own 404 may mean that another coordinator, under this prefix, is restarting.
    const isCertain = (own?.status === 404 || own?.status === 401) && own.type.includes('json');
    return {
      problem: `the path ${printable(address.pathname)} is not the coordinator's. Use ${shown(parent)}`,
      isCertain,
    };
  }
  // nginx answers 400 to plain HTTP on a TLS port.
  if (own === undefined || own.status === 400) {
    const other = new URL(address.href.replace(/^https?/, isPlain ? 'https' : 'http'));
    other.port = address.port || (isPlain ? '80' : '443');
    for (const base of [other, ...parentsOf(other)]) {
      const response = await ask(base);
      if (!(isCoordinator(response) || response?.isUntrusted)) continue;
      // Under an untrusted certificate the path could not be checked.
      const cure = `Use ${shown(base)}${response?.isUntrusted ? ', with --ca if its authority is private' : ''}`;
      return {
        problem: `the scheme is wrong, since that port speaks ${isPlain ? 'TLS' : 'plain HTTP'}. ${cure}`,
        isCertain: true,
      };
    }
  }
  if (own === undefined) {
    if (typeof location === 'undefined') return undefined;
    const problem =
      isPlain && location.protocol === 'https:'
        ? 'a page on https may need a coordinator on https'
        : 'it does not answer; if it is running, check the scheme (http or https), the port and the path';
    return { problem, isCertain: false };
  }
  const cure =
    own.status >= 300 && own.status < 400
      ? `it redirects. Use the address that it leads to${isPlain ? ', which may start with https://' : ''}`
      : 'no coordinator is at this path. Unless it is restarting, check the port, and any path prefix of a proxy';
  return { problem: `a web server answers with ${own.status}, but ${cure}`, isCertain: false };
}
