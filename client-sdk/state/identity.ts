import * as z from 'zod';
import { SteelyardError } from '../../shared/errors.js';
import { clientIdSchema, credentialsSchema } from '../../shared/protocol/handshake.js';
import { quoted } from '../../shared/text.js';
import { type DeviceStore, refuseNewer, safeName } from './store.js';

const VERSION = 1;
const identitySchema = z.object({
  version: z.literal(VERSION),
  id: clientIdSchema,
  secret: credentialsSchema.shape.secret,
});

export interface Identity {
  readonly id: string;
  readonly secret: string;
}

function randomHex(bytes: number): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, '0')).join(
    '',
  );
}

function parseJson(bytes: Uint8Array | undefined): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return undefined;
  }
}

/** Makes the identity on first use. It is saved before the coordinator hears of it, so a crash cannot lock it out. */
export async function loadIdentity(store: DeviceStore, wanted: string | undefined): Promise<Identity> {
  if (wanted !== undefined && !clientIdSchema.safeParse(wanted).success) {
    throw new SteelyardError(`${quoted(String(wanted))} cannot be an id: give 1 to 128 printable characters.`);
  }
  const name = `${wanted === undefined ? 'device' : safeName(wanted)}.identity.json`;
  let bytes = await store.read(name);
  if (bytes === undefined) {
    const fresh = { version: VERSION, id: wanted ?? `device-${randomHex(6)}`, secret: randomHex(32) };
    await store.create(name, new TextEncoder().encode(`${JSON.stringify(fresh)}\n`));
    bytes = await store.read(name);
  }
  const record = parseJson(bytes);
  refuseNewer(record, VERSION, store.locate(name));
  const { data } = identitySchema.safeParse(record);
  if (data !== undefined) return { id: data.id, secret: data.secret };
  throw new SteelyardError(`${store.locate(name)} is damaged. Restore it, or remove it and join under another id.`);
}
