import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Each generated module, less its ending, with its entry point in the assembly/ beside it and its own flags. */
const BUILDS: Readonly<Record<string, readonly string[]>> = {
  'shared/engines/wasm/simd': ['index.ts'],
  'shared/engines/wasm/relaxed-simd': ['index.ts', '--enable', 'relaxed-simd'],
  'shared/engines/wasm/extended': ['extended.ts', '--importMemory', '--maximumMemory', '65536'],
  'shared/math/kernels': ['index.ts'],
};
const FLAGS: readonly string[] = ['-O3', '--noAssert', '--runtime', 'stub', '--use', 'abort=', '--initialMemory', '1'];

/** Covers all that decides the output: the kernels, this script and the compiler's version. */
function fingerprint(source: string): string {
  const sources = readdirSync(source).map((name) => `${source}/${name}`);
  const compiler = fileURLToPath(import.meta.resolve('assemblyscript/package.json'));
  const hash = createHash('sha256');
  for (const file of [...sources.sort(), fileURLToPath(import.meta.url), compiler]) hash.update(readFileSync(file));
  return hash.digest('hex');
}

async function compile(entry: string, flags: readonly string[]): Promise<string> {
  const { main } = await import('assemblyscript/asc');
  let binary = '';
  const { error, stderr } = await main([entry, ...FLAGS, ...flags, '--enable', 'simd', '-o', 'kernels.wasm'], {
    writeFile: (_name: string, contents: Uint8Array | string): void => {
      // A character for each byte compresses a quarter better than base64 does.
      binary = Buffer.from(contents).toString('hex').replace(/../g, '\\x$&');
    },
  });
  if (error) throw new Error(`The kernels do not compile:\n${stderr.toString()}`, { cause: error });
  return binary;
}

/** Compiles the AssemblyScript kernels into modules that hold their bytes, so that they load anywhere. */
export async function buildKernels(): Promise<void> {
  for (const [name, [entry, ...flags]] of Object.entries(BUILDS)) {
    const [source, target] = [`${dirname(name)}/assembly`, `${name}.generated.ts`];
    const header = `// Written by scripts/build-kernels.ts from sources ${fingerprint(source)}.\n`;
    if (existsSync(target) && readFileSync(target, 'utf8').startsWith(header)) continue;
    writeFileSync(target, `${header}export const KERNELS: string = '${await compile(`${source}/${entry}`, flags)}';\n`);
  }
}
