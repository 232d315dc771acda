import { messageOf, SteelyardError } from '../../shared/errors.js';
import { printable } from '../../shared/text.js';
import type { DeviceStore } from '../state/store.js';

const DATABASE = 'steelyard';
const RECORDS = 'records';
const OPEN_TIMEOUT_MS = 30_000;

function openDatabase(): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(DATABASE, 1);
    const timer = setTimeout(() => reject(new Error('it does not open')), OPEN_TIMEOUT_MS);
    request.onupgradeneeded = () => request.result.createObjectStore(RECORDS);
    request.onsuccess = request.onerror = () => {
      clearTimeout(timer);
      if (request.error) reject(request.error);
      else resolve(request.result);
    };
  });
}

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
    await this.transact('readwrite', (records) => {
      const count = records.count([this.scope, name]);
      count.onsuccess = () => count.result === 0 && records.add(bytes, [this.scope, name]);
      return count;
    });
  }

  locate(name: string): string {
    return `The record ${name} of ${printable(this.scope)} in this site's IndexedDB`;
  }

  /** A connection for each use: a browser may close an idle one, and an open one would block an upgrade in another tab. */
  private async transact<Value>(
    mode: IDBTransactionMode,
    act: (records: IDBObjectStore) => IDBRequest<Value>,
  ): Promise<Value> {
    let database: IDBDatabase | undefined;
    try {
      database = await openDatabase();
      const transaction = database.transaction(RECORDS, mode, { durability: 'strict' });
      const request = act(transaction.objectStore(RECORDS));
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
      });
      return request.result;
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
