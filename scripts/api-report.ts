// Compares the built package's public API with the reports in etc/. With --write, updates them.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as {
  exports: Record<string, { import?: { types: string } }>;
};
const entries = Object.entries(manifest.exports).flatMap(([path, { import: esm }]) =>
  esm ? [{ name: path === '.' ? 'index' : path.slice(2), types: resolve(esm.types) }] : [],
);
const silent = { default: { logLevel: ExtractorLogLevel.None } };

for (const { name, types } of entries) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'preserve',
            moduleResolution: 'bundler',
            target: 'esnext',
            skipLibCheck: true,
            types: ['node'],
          },
          files: [types],
        },
      },
      // Types that are not exported still shape the API, so they are in the report.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('etc'),
        reportTempFolder: resolve('temp'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  const result = Extractor.invoke(config, {
    localBuild: process.argv.includes('--write'),
    printApiReportDiff: true,
    showVerboseMessages: false,
  });
  if (!result.succeeded) process.exitCode = 1;
}
if (process.exitCode)
  console.error(
    'The public API changed. If that is meant, and breaks no program, run `npm run api -- --write`.',
  );
