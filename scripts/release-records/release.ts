import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { encode } from '../../shared/protocol/codec.js';

export const TOKEN = 'recorded-token';
export const SERVING = { port: 0, token: TOKEN, operatorToken: 'recorded-operator' };

/** The library of the release that is recorded, which need not be this checkout's. */
export type Release = typeof import('../../server/index.js') &
  typeof import('../../simulations/index.js') &
  Pick<typeof import('steelyard/client'), 'join'> & { readonly checkout: string };

export async function openRelease(checkout: string): Promise<Release> {
  const entries = ['server/index.js', 'simulations/index.js', 'client-sdk/node.js'];
  const modules = entries.map((entry) => import(pathToFileURL(join(checkout, 'dist', entry)).href));
  return Object.assign({ checkout }, ...(await Promise.all(modules)));
}

export function write(path: string, contents: string | Uint8Array): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
}

export const saveJson = (path: string, value: unknown): void => write(path, `${JSON.stringify(value, null, 1)}\n`);

/** For a record that holds bytes. */
export const savePacked = (path: string, value: object): void => write(path, gzipSync(encode(value)));

/** The options of a client on one of the recorded tables. */
export function siteOf(id: string, state: string | false, sites = 'sites') {
  return { token: TOKEN, data: { path: `${sites}/${id}.csv` }, state, worker: false };
}
