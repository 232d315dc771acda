import * as z from 'zod';
import { taskSchema } from './task.js';

/** The JSON Schema of task files, with every component registered so far. */
export function taskJsonSchema(): z.core.JSONSchema.BaseSchema {
  const schema = z.toJSONSchema(taskSchema(), {
    io: 'input',
    target: 'draft-7',
    override: ({ jsonSchema }) => {
      const { bareNames, oneOf } = jsonSchema;
      delete jsonSchema.bareNames;
      if (!Array.isArray(bareNames) || oneOf === undefined) return;
      const paths: z.core.JSONSchema.BaseSchema[] = bareNames.includes('file')
        ? [{ type: 'string', pattern: '\\.[jJ][sS][oO][nN]$' }]
        : [];
      jsonSchema.oneOf = [{ enum: bareNames }, ...paths, ...oneOf.filter((form) => form.type === 'object')];
    },
  });
  return { ...schema, title: 'Steelyard task' };
}
