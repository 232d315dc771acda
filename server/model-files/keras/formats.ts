// Tells Keras's formats apart. For those that are not read, it names the way to one that is.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SteelyardError } from '../../../shared/errors.js';
import { printable } from '../../../shared/text.js';

export function isKerasFile(path: string): boolean {
  return /\.keras$/i.test(path);
}

export function isHdf5(bytes: Uint8Array): boolean {
  return Buffer.from(bytes.subarray(0, 4)).toString('latin1') === '\x89HDF';
}

export function legacyFormatError(path: string): SteelyardError {
  const load = /\.weights\.h5$/i.test(path)
    ? 'Build the model, call its load_weights'
    : 'Open it with keras.models.load_model';
  return new SteelyardError(
    `${printable(path)} is in Keras's HDF5 format, which Steelyard does not read. ${load}, and then call model.save("model.keras").`,
  );
}

export function refuseOtherFormats(path: string): void {
  if (/\.(h5|hdf5)$/i.test(path)) throw legacyFormatError(path);
  if (/\.pb$/i.test(path) || existsSync(join(path, 'saved_model.pb'))) {
    throw new SteelyardError(
      `${printable(path)} is a TensorFlow SavedModel, which Steelyard does not read. Call model.save("model.keras") on ` +
        'the Keras model. If you have only this file, open it with tf_keras.models.load_model first.',
    );
  }
}
