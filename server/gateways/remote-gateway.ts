import type { ClientConnection } from '../coordinator/clients/connection.js';
import type { EncodedMessage } from '../coordinator/clients/encoded-message.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { type ReceivedReply, RepliesLostError, type ReplyHolder, type ReplyQueries } from '../federation/replies.js';
import type { Round } from '../federation/round.js';
import type { RedisBus } from '../redis/bus.js';
import { MessageStream } from '../redis/message-stream.js';
import { SHARED_BYTES } from '../segments.js';
import {
  type MessageFromGateway,
  type MessageToGateway,
  messageFromGatewaySchema,
  type ReplyQuery,
} from './messages.js';

/** A gateway caches this many messages, such as the briefing and a round's few kinds of work, and as many vectors. */
const SLOTS = 6;
const MIN_CACHED_BYTES = 512;

/** Knows what a gateway has in each slot. The one that was used least recently is filled next. */
class Slots<Value extends object> {
  private readonly held: Map<number, WeakRef<Value>> = new Map();

  place(value: Value): { slot: number; isNew: boolean } {
    const known = [...this.held].find(([, held]) => held.deref() === value)?.[0];
    const slot = known ?? (this.held.size < SLOTS ? this.held.size : [...this.held.keys()][0]);
    this.held.delete(slot);
    this.held.set(slot, new WeakRef(value));
    return { slot, isNew: known === undefined };
  }
}

type Payload = Pick<Extract<MessageToGateway, { type: 'send' }>, 'bytes' | 'slot' | 'segments' | 'kind'>;

/** A gateway, as the coordinator sees it: its clients' connections, and the replies that it holds. */
export class RemoteGateway implements ReplyHolder {
  readonly stream: MessageStream<MessageToGateway, MessageFromGateway>;
  private readonly connections: Map<number, ClientConnection> = new Map();
  private readonly messageSlots: Slots<EncodedMessage> = new Slots();
  private readonly segmentSlots: Slots<Uint8Array> = new Slots();
  private readonly pendingQueries: Map<number, (values: Float64Array | undefined) => void> = new Map();
  private serial = 0;
  private counted: { round?: Round; tickets: number[] } = { tickets: [] };
  private lost = false;

  constructor(
    bus: RedisBus,
    streamId: string,
    private readonly coordinator: Pick<Coordinator, 'handler' | 'transport'>,
    onEnd: (reason: string) => void,
  ) {
    this.stream = new MessageStream(bus, streamId, {
      schema: messageFromGatewaySchema,
      onMessage: (message) => this.onStreamMessage(message),
      onClose: (reason) => {
        this.lost = true;
        for (const resolve of this.pendingQueries.values()) resolve(undefined);
        for (const connection of this.connections.values()) coordinator.handler.onDisconnect(connection, false);
        onEnd(reason);
      },
    });
  }

  queries(tickets: readonly number[]): ReplyQueries {
    const ask = async (question: ReplyQuery): Promise<Float64Array> => {
      const serial = ++this.serial;
      this.stream.send({ type: 'ask', serial, tickets: [...tickets], question });
      const values = this.lost
        ? undefined
        : await new Promise<Float64Array | undefined>((resolve) => this.pendingQueries.set(serial, resolve));
      this.pendingQueries.delete(serial);
      if (values === undefined) throw new RepliesLostError();
      return values;
    };
    return {
      dots: (part, vector) => ask({ kind: 'dots', part, vector }),
      products: (a, b) => ask({ kind: 'products', a, b }),
      sum: (part, coefficients) => ask({ kind: 'sum', part, coefficients: Float64Array.from(coefficients) }),
    };
  }

  /** Lets the gateway drop the replies that counted, once their round is over. */
  release(next?: Round): void {
    if (this.counted.tickets.length > 0) this.stream.send({ type: 'release', tickets: this.counted.tickets });
    this.counted = { round: next, tickets: [] };
  }

  private onStreamMessage(message: MessageFromGateway): void {
    const { handler } = this.coordinator;
    if (message.type === 'admit') {
      this.stream.send({
        type: 'admission',
        serial: message.serial,
        admission: handler.admit(JSON.parse(message.auth), message.address),
      });
    } else if (message.type === 'turned-away') handler.onRefusal(message.refusal, message.address, message.id);
    else if (message.type === 'answer') this.pendingQueries.get(message.serial)?.(message.values);
    else if (message.type === 'connected') handler.onConnect(this.createConnection(message));
    else {
      const connection = this.connections.get(message.link);
      if (connection === undefined) throw new Error('it named a connection that is not open');
      if (message.type === 'message') handler.onMessage(connection, message.message, message.bytes);
      else if (message.type === 'reply') this.receiveReply(connection, message);
      else if (message.type === 'unreadable') handler.onInvalidMessage(connection, message.reason, message.hungUp);
      else if (this.connections.delete(message.link)) handler.onDisconnect(connection, message.forGood);
    }
  }

  private receiveReply(
    connection: ClientConnection,
    {
      type: _type,
      link: _link,
      round,
      bytes,
      ticket,
      numbers,
      ...fields
    }: Extract<MessageFromGateway, { type: 'reply' }>,
  ): void {
    const reply: ReceivedReply = { ...numbers, ...fields, remote: { holder: this, ticket } };
    const { openRound } = this.coordinator.transport;
    this.coordinator.handler.onMessage(connection, { type: 'reply', round, reply }, bytes);
    const outcome = openRound?.outcomes.get(connection.id);
    if (outcome?.kind === 'counted' && outcome.reply === reply) {
      if (this.counted.round !== openRound) this.release(openRound);
      this.counted.tickets.push(ticket);
    } else this.stream.send({ type: 'release', tickets: [ticket] });
  }

  private createConnection({
    link,
    id,
    protocol,
    resumesTransfers,
  }: Extract<MessageFromGateway, { type: 'connected' }>): ClientConnection {
    const takesSegments = resumesTransfers !== undefined;
    const connection: ClientConnection = {
      id,
      protocol,
      resumesTransfers,
      send: (message, expectsAnswer) =>
        this.stream.send({ type: 'send', link, expectsAnswer, ...this.payloadOf(message, takesSegments) }),
      disconnect: (refusal) => this.stream.send({ type: 'dismiss', link, refusal }),
    };
    this.connections.set(link, connection);
    return connection;
  }

  /** The message, less what the gateway has already. */
  private payloadOf(message: EncodedMessage, takesSegments: boolean): Payload {
    const { kind } = message;
    if (message.size < MIN_CACHED_BYTES) return { kind, bytes: message.bytes };
    const { slot, isNew } = this.messageSlots.place(message);
    if (!isNew) return { slot };
    if (!takesSegments) return { slot, bytes: message.bytes };
    const segments = message.segments.map((bytes) => {
      if (bytes.length < SHARED_BYTES) return { bytes };
      const { slot, isNew } = this.segmentSlots.place(bytes);
      return isNew ? { slot, bytes } : { slot };
    });
    return { kind, slot, segments };
  }
}
