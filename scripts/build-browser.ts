import { build } from 'esbuild';

/** What the coordinator serves under /sdk/. The page and the worker share chunks; dynamic imports get their own. */
export async function buildBrowser(): Promise<void> {
  const common = { outdir: 'dist/sdk', bundle: true, minify: true, logLevel: 'warning' } as const;
  await build({
    ...common,
    entryPoints: { steelyard: 'client-sdk/browser/hosted.ts', worker: 'client-sdk/browser/worker.ts' },
    chunkNames: 'chunk-[hash]',
    format: 'esm',
    target: 'es2023',
    splitting: true,
    // The no-eval build cannot be tree-shaken. The main one compiles code only for records, a MessagePack extension
    // that `checkStructure` refuses before msgpackr sees it.
    alias: { 'msgpackr/index-no-eval': 'msgpackr' },
  });
  await build({
    ...common,
    entryPoints: ['ts', 'css', 'html', 'svg'].map((ending) => `client-sdk/join-page/join.${ending}`),
    loader: { '.html': 'copy', '.svg': 'copy' },
    format: 'esm',
    target: ['es2023', 'safari16.4'],
    plugins: [
      {
        name: 'the page uses the SDK as any other does',
        setup: (plugin) =>
          plugin.onResolve({ filter: /\/hosted\.js$/ }, () => ({ path: './steelyard.js', external: true })),
      },
    ],
  });
}
