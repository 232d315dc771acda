import { writeFile } from 'node:fs/promises';
import { SteelyardError } from '../../../shared/errors.js';
import { fileError } from '../../../shared/files.js';
import { extremeMulticlass } from '../../../shared/objectives/extreme-multiclass.js';
import { quotedList } from '../../../shared/text.js';
import { readRunModel } from '../exported-model.js';
import { modelToOnnx } from './graph-to-onnx.js';

/** Writes a finished run's model as ONNX. Its metadata entry `steelyard` has the encoding, as model.json does. */
export async function exportOnnx(runFolder: string, file: string, onNote?: (note: string) => void): Promise<void> {
  const { model, ...steelyard } = await readRunModel(runFolder);
  if (steelyard.encoding.graph) {
    throw new SteelyardError(
      'A model of "gnn-feature-momentum" reads a whole graph, which the ONNX export cannot write.',
    );
  }
  const bytes = await modelToOnnx(model, { steelyard });
  await writeFile(file, bytes).catch((error: unknown) => {
    throw fileError('write', file, error);
  });
  const { encoding, threshold, scoring } = steelyard;
  const { target, labels } = encoding;
  if (encoding.language)
    onNote?.("This file scores answers. The run's model/model.onnx is the language model itself, from ids to logits.");
  if (target) onNote?.(`The target was standardized: a prediction is output * ${target.spread} + ${target.center}.`);
  if (labels) onNote?.(`The outputs are the logits of ${quotedList(labels.map(({ name }) => name))}.`);
  if (threshold)
    onNote?.(`A ${labels ? 'label' : 'row'} is positive where its logit is above ${[threshold].flat().join(', ')}.`);
  if (scoring && scoring.name !== extremeMulticlass.name)
    onNote?.(`The objective "${scoring.name}" makes its scores from these outputs, which the file does not do.`);
}
