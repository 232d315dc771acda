import { createHash } from 'node:crypto';
import { flatten } from '../../../shared/protocol/codec.js';
import type { OutgoingMessage } from '../../../shared/protocol/transfers.js';
import { encodeInSegments, type FlatVector } from '../../segments.js';

const digests: WeakMap<Uint8Array, Buffer> = new WeakMap();

function digestOf(segment: Uint8Array): Buffer {
  const digest = digests.get(segment) ?? createHash('sha256').update(segment).digest();
  digests.set(segment, digest);
  return digest;
}

/** A message for clients, in segments that never change. Messages that differ only in small fields share the long ones. */
export class EncodedMessage implements OutgoingMessage {
  readonly size: number;
  private digest: string | undefined;
  private joined: Uint8Array | undefined;

  constructor(
    readonly kind: string,
    readonly segments: readonly Uint8Array[],
  ) {
    this.size = segments.reduce((size, { length }) => size + length, 0);
  }

  /** Derived from the bytes, so that a download resumes through another gateway, or after a restart. */
  get id(): string {
    this.digest ??= digestOf(Buffer.concat(this.segments.map(digestOf))).toString('base64url');
    return this.digest;
  }

  /** In one piece, for a peer that takes no transfers. */
  get bytes(): Uint8Array {
    this.joined ??= this.segments.length === 1 ? this.segments[0] : Buffer.concat(this.segments);
    return this.joined;
  }
}

/** Encodes as `encode` does, but copies each long vector only once, however many messages hold it. */
export class SharingEncoder {
  private readonly flattened: Map<Float32Array, FlatVector> = new Map();

  constructor(private readonly quantized: boolean) {}

  encode(message: { readonly type: string }): EncodedMessage {
    return new EncodedMessage(
      message.type,
      encodeInSegments(message, this.quantized, (vector) => this.flatten(vector)),
    );
  }

  /** Call this before any vector that was encoded changes. */
  clear(): void {
    this.flattened.clear();
  }

  private flatten(vector: Float32Array): FlatVector {
    let flat = this.flattened.get(vector);
    if (flat === undefined) {
      flat = flatten(vector, this.quantized) as FlatVector;
      // A slow client may still be reading it when the model has moved on.
      if (flat.bytes.buffer === vector.buffer) flat = { ...flat, bytes: flat.bytes.slice() };
      this.flattened.set(vector, flat);
    }
    return flat;
  }
}
