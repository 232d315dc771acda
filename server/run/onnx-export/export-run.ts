import { writeFile } from 'node:fs/promises';
import { fileError } from '../../../shared/files.js';
import { readRunModel } from '../exported-model.js';
import { modelToOnnx } from './graph-to-onnx.js';

/** Writes a finished run's model as ONNX. Its metadata entry `steelyard` has the encoding, as model.json does. */
export async function exportOnnx(runFolder: string, file: string, onNote?: (note: string) => void): Promise<void> {
  const { model, ...steelyard } = await readRunModel(runFolder);
  const bytes = await modelToOnnx(model, { steelyard });
  await writeFile(file, bytes).catch((error: unknown) => {
    throw fileError('write', file, error);
  });
  const { encoding, threshold, scoring } = steelyard;
  const { target } = encoding;
  if (target) onNote?.(`The target was standardized: a prediction is output * ${target.spread} + ${target.center}.`);
  if (threshold) onNote?.(`A row is positive where its logit is above ${threshold}.`);
  if (scoring)
    onNote?.(`The objective "${scoring.name}" makes its scores from these outputs, which the file does not do.`);
}
