import { EventEmitter, once } from 'node:events';
import { decode } from '../../shared/protocol/codec.js';

/** The messages that the other side's answers depend on. Others, such as `status`, come and go with timing. */
const AWAITED = ['briefing', 'ready', 'work', 'masking', 'reply'];

/** Messages by their kind, in the order of arrival. */
export class Inbox<Message> {
  readonly all: [kind: string, message: Message][] = [];
  private readonly taken = new Map<string, number>();
  private readonly arrivals = new EventEmitter();

  add(kind: string, message: Message) {
    this.all.push([kind, message]);
    this.arrivals.emit('message');
  }

  async next(kind: string): Promise<Message> {
    const place = this.taken.get(kind) ?? 0;
    this.taken.set(kind, place + 1);
    for (;;) {
      const found = this.all.filter(([other]) => other === kind)[place];
      if (found) return found[1];
      await once(this.arrivals, 'message');
    }
  }
}

/** Calls `onMessage` with each message of one direction, and `onAck` with what a receiver of its transfers answers. */
export function assembler(onMessage: (message) => void, onAck = (_frame: object) => {}) {
  let [offer, chunks] = [{ serial: 0, size: 0 }, [] as Uint8Array[]];
  return (event: string, payload) => {
    if (event === 'message') return onMessage(decode(payload));
    if (payload.type === 'offer') [offer, chunks] = [payload, []];
    else if (payload.type === 'chunk') chunks.push(payload.bytes);
    else return;
    const bytes = Buffer.concat(chunks);
    onAck({ type: 'ack', serial: offer.serial, offset: bytes.length });
    if (bytes.length === offer.size) onMessage(decode(bytes));
  };
}

/**
 * Plays one side of a recorded conversation, and waits wherever the other side had spoken. The lengths of today's chunks
 * depend on timing, so its acks alone are not the recorded ones.
 */
export async function replay(socket, side: 'client' | 'coordinator', events) {
  const inbox = new Inbox<{ type: string }>();
  const receive = assembler(
    (message) => inbox.add(message.type, message),
    (ack) => socket.emit('transfer', ack),
  );
  socket.onAny((event, payload) => (payload.type === 'ack' ? inbox.add('ack', payload) : receive(event, payload)));
  const pairs: [today: unknown, recorded: unknown][] = [];
  for (const [from, event, payload] of events) {
    if (from === side) {
      if (payload.type !== 'ack') socket.emit(event, payload);
      continue;
    }
    const recorded = event === 'message' ? decode(payload) : payload;
    const kind = recorded.type === 'offer' ? recorded.kind : recorded.type;
    if (kind === 'ack') pairs.push([await inbox.next(kind), recorded]);
    else if (AWAITED.includes(kind)) await inbox.next(kind);
  }
  return { heard: inbox.all.map(([, message]) => message), acks: pairs };
}
