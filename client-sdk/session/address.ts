import { SteelyardError } from '../../shared/errors.js';
import { quoted } from '../../shared/text.js';

/** The coordinator's origin and path prefix, as http or https and ending in a slash. */
export function coordinatorAddress(url: string | URL): URL {
  let address: URL | undefined;
  try {
    address = new URL(String(url).trim().replace(/^ws/i, 'http'));
  } catch {
    // Refused below.
  }
  if (address?.protocol !== 'http:' && address?.protocol !== 'https:') {
    throw new SteelyardError(
      `${quoted(String(url).split('#')[0])} is not a coordinator's address. It starts with http:// or https://, as in http://localhost:8080.`,
    );
  }
  return new URL(`${address.origin}${address.pathname.replace(/\/*$/, '/')}`);
}

/** Whether others on the network could read what is sent to this address. */
export function isUnencryptedRemote({ protocol, hostname }: URL): boolean {
  return protocol === 'http:' && !/^((.+\.)?localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}
