/** A fault that the user can mend. Its message is complete, so the command line prints it without a stack. */
export class SteelyardError extends Error {
  override readonly name: string = 'SteelyardError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
