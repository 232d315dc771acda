import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const SOURCE: string = 'shared/engines/wasm/assembly';
const TARGET: string = 'shared/engines/wasm/kernels.generated.ts';
const FLAGS: readonly string[] = ['-O3', '--noAssert', '--runtime', 'stub', '--use', 'abort=', '--initialMemory', '1'];

/** Covers all that decides the output: the kernels, this script and the compiler's version. */
function fingerprint(): string {
  const sources = readdirSync(SOURCE).map((name) => `${SOURCE}/${name}`);
  const compiler = fileURLToPath(import.meta.resolve('assemblyscript/package.json'));
  const hash = createHash('sha256');
  for (const file of [...sources.sort(), fileURLToPath(import.meta.url), compiler]) hash.update(readFileSync(file));
  return hash.digest('hex');
}

async function compile(features: string): Promise<string> {
  const { main } = await import('assemblyscript/asc');
  let binary = '';
  const { error, stderr } = await main([`${SOURCE}/index.ts`, ...FLAGS, '--enable', features, '-o', 'kernels.wasm'], {
    writeFile: (_name: string, contents: Uint8Array | string): void => {
      binary = Buffer.from(contents).toString('base64');
    },
  });
  if (error) throw new Error(`The kernels do not compile:\n${stderr.toString()}`, { cause: error });
  return binary;
}

/** Compiles the AssemblyScript kernels into a module that the `wasm` engine imports. */
export async function buildKernels(): Promise<void> {
  const header = `// Written by scripts/build-kernels.ts from sources ${fingerprint()}.\n`;
  if (existsSync(TARGET) && readFileSync(TARGET, 'utf8').startsWith(header)) return;
  const plain = `export const SIMD_KERNELS: string = '${await compile('simd')}';\n`;
  const relaxed = `export const RELAXED_SIMD_KERNELS: string = '${await compile('simd,relaxed-simd')}';\n`;
  writeFileSync(TARGET, header + plain + relaxed);
}
