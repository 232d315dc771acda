import { messageOf, SteelyardError } from './errors.js';

export class MissingPackageError extends SteelyardError {}

/** Runs an `import()` that needs an optional peer of `steelyard-client`, and says what to install if it is missing. */
export async function importOptional<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    // Node and bundlers word this differently and bundlers give no code, but all quote the package's name.
    if (!new RegExp(`['"]${name}['"]`).test(messageOf(cause))) throw cause;
    throw new MissingPackageError(
      `This model, backend or file needs the package ${name}, which is not installed. Run: npm install ${name}`,
      { cause },
    );
  }
}
