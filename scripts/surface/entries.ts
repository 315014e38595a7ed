import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';

/** The types that one entry of the built package exports, with those that they refer to. */
export function describeEntry(name: string): string {
  const root = process.cwd();
  const folder = mkdtempSync(join(tmpdir(), 'rdcds-surface-'));
  const entry = join(root, 'dist', `${name}.d.ts`);
  const compilerOptions = { target: 'ES2023', module: 'NodeNext', types: ['node'], skipLibCheck: true };
  const silent = { default: { logLevel: ExtractorLogLevel.None, addToApiReportFile: false } };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: silent,
        tsdocMessageReporting: silent,
      },
    },
  });
  try {
    const { succeeded } = Extractor.invoke(config, {
      localBuild: true,
      messageCallback(message): void {
        message.handled = message.logLevel !== ExtractorLogLevel.Error;
      },
    });
    if (!succeeded) throw new Error(`The types in ${entry} have errors.`);
    const [, code = ''] = readFileSync(join(folder, `${name}.api.md`), 'utf8').split(/^```.*$/m);
    // The report's comments only say which declarations are documented, so they are dropped.
    return `${code.replace(/^ *\/\/ .*\n/gm, '').trim()}\n`;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
