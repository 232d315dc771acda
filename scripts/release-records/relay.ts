import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';

export interface Conversation {
  readonly auth: Record<string, unknown>;
  readonly events: [from: 'client' | 'coordinator', event: string, payload: unknown][];
}

export interface Interference {
  /** The versions that clients offer, in place of their own. */
  readonly protocols?: readonly number[];
  /** Whether a client says goodbye instead of sending this. */
  leaves?(id: unknown, payload: unknown): boolean;
}

/** Passes every event between clients and a coordinator, and keeps it. */
export async function relayTo(target: string, { protocols, leaves }: Interference = {}) {
  const conversations: Conversation[] = [];
  const http = createServer();
  const relay = new Server(http);
  relay.on('connection', (near) => {
    const auth: Conversation['auth'] = { ...near.handshake.auth, ...(protocols && { protocols }) };
    const { events } = conversations[conversations.push({ auth, events: [] }) - 1];
    const far = io(target, { transports: ['websocket'], auth, forceNew: true, reconnection: false });
    far.onAny((event, payload) => {
      events.push(['coordinator', event, payload]);
      near.emit(event, payload);
    });
    near.onAny((event, payload) => {
      if (leaves?.(auth.id, payload)) return void far.disconnect();
      events.push(['client', event, payload]);
      far.emit(event, payload);
    });
    near.on('disconnect', () => far.disconnect());
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`, conversations, close: () => relay.close() };
}
