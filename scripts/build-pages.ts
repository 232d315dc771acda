import { build } from 'esbuild';

/** The dashboard, which the coordinator serves beside the SDK, and the script and style that every report embeds. */
export async function buildPages(): Promise<void> {
  const common = { bundle: true, minify: true, logLevel: 'warning', target: 'es2023' } as const;
  await build({
    ...common,
    entryPoints: ['ts', 'css', 'html'].map((ending) => `server/dashboard/dashboard.${ending}`),
    outdir: 'dist/sdk',
    loader: { '.html': 'copy' },
    format: 'esm',
  });
  await build({
    ...common,
    entryPoints: ['ts', 'css'].map((ending) => `server/report/page/report.${ending}`),
    outdir: 'dist/report',
    format: 'iife',
  });
}
