import { SteelyardError } from '../errors.js';
import { quoted } from '../text.js';

/** A model that may be sound, but that the `wasm` engine cannot run exactly as TensorFlow.js would. */
export class UnsupportedLayerError extends SteelyardError {
  override readonly name: string = 'UnsupportedLayerError';
  readonly layer: string;
  readonly reason: string;

  constructor(layer: string, reason: string) {
    super(`The wasm engine cannot run layer ${quoted(layer)}: ${reason}.`);
    this.layer = layer;
    this.reason = reason;
  }
}
