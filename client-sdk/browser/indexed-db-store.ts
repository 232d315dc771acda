import { type IDBPDatabase, type IDBPObjectStore, openDB } from 'idb';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import { printable } from '../../shared/text.js';
import { withTimeout } from '../async.js';
import type { DeviceStore } from '../state/store.js';

const DATABASE = 'steelyard';
const RECORDS = 'records';
const OPEN_TIMEOUT_MS = 30_000;

/** Records in IndexedDB, whose transactions keep tabs from seeing or leaving half of one. */
export class IndexedDbStore implements DeviceStore {
  constructor(private readonly scope: string) {}

  read(name: string): Promise<Uint8Array | undefined> {
    return this.transact('readonly', (records) => records.get([this.scope, name]));
  }

  async write(name: string, bytes: Uint8Array): Promise<void> {
    // A view would be stored with the whole buffer behind it.
    await this.transact('readwrite', (records) => records.put(bytes.slice(), [this.scope, name]));
  }

  async create(name: string, bytes: Uint8Array): Promise<void> {
    await this.transact('readwrite', async (records) => {
      if ((await records.count([this.scope, name])) === 0) await records.add(bytes, [this.scope, name]);
    });
  }

  locate(name: string): string {
    return `The record ${name} of ${printable(this.scope)} in this site's IndexedDB`;
  }

  /** A connection for each use: a browser may close an idle one, and an open one would block an upgrade in another tab. */
  private async transact<Mode extends IDBTransactionMode, Value>(
    mode: Mode,
    act: (records: IDBPObjectStore<unknown, [string], string, Mode>) => Promise<Value>,
  ): Promise<Value> {
    let database: IDBPDatabase | undefined;
    try {
      const opening = openDB(DATABASE, 1, { upgrade: (created) => created.createObjectStore(RECORDS) });
      database = await withTimeout(OPEN_TIMEOUT_MS, opening);
      if (database === undefined) throw new Error('it does not open');
      const { store, done } = database.transaction<string, Mode>(RECORDS, mode, { durability: 'strict' });
      const [value] = await Promise.all([act(store), done]);
      return value;
    } catch (cause) {
      throw new SteelyardError(
        `This site cannot keep its state in IndexedDB (${messageOf(cause)}). Allow it storage, or join with { state: false }.`,
        { cause },
      );
    } finally {
      database?.close();
    }
  }
}
