import { printHardware } from './report.js';

/** Runs the sections that the command line names, or else all. */
export async function runSections(sections: ReadonlyMap<string, () => unknown>): Promise<void> {
  const names = process.argv.length > 2 ? process.argv.slice(2) : [...sections.keys()];
  const unknown = names.find((name) => !sections.has(name));
  if (unknown !== undefined) {
    console.error(
      `There is no section ${JSON.stringify(unknown)}. Choose from: ${[...sections.keys()].join(', ')}.`,
    );
    process.exit(2);
  }
  printHardware();
  for (const name of names) await sections.get(name)?.();
}
