// Finds what a release's surface had and today's lacks. Each report is turned into a set of lines that make sense
// alone, so that order does not matter and an addition changes no other line.

export interface Break {
  /** Words that the changelog's newest section must contain. */
  changelog: string;
  /** The start of each line that the break accounts for. */
  lines: string[];
}

type Reports = Record<string, string>;

/** An enum, a union of strings or a flag's choices. */
const STRING_LIST = /(["'])[\w-]+\1(?:(?:, ?| \| )\1[\w-]+\1)+/;
/** A field that a client or an operator must supply. The first group is the path of its object. */
const REQUIRED_INPUT = /^((?:configs: |routes: POST \S+ call)[^:]*)\.\w+:/;

/** Returns a line for each unlisted break, and for each entry of `breaks` that is stale or not in the changelog. */
export function findProblems(
  released: Reports,
  current: Reports,
  breaks: Break[],
  changelog: string,
): string[] {
  const [before, now] = [linesOf(released), linesOf(current)];
  const hadField = (path: string): boolean => [...before].some((line) => line.startsWith(`${path}:`));
  const isNewlyRequired = (line: string): boolean => {
    const [field, parent] = REQUIRED_INPUT.exec(line) ?? [];
    return field !== undefined && hadField(parent ?? '') && !hadField(field.slice(0, -1));
  };
  const broken = [...[...before].filter((line) => !now.has(line)), ...[...now].filter(isNewlyRequired)];

  const listed = breaks.flatMap(({ lines }) => lines);
  const newest = (changelog.split(/^## /m)[1] ?? '').replace(/\s+/g, ' ');
  return [
    ...broken
      .filter((line) => !listed.some((start) => line.startsWith(start)))
      .map((line) => `${before.has(line) ? 'Removed or changed' : 'Newly required'}:  ${line}`),
    ...listed
      .filter((start) => !broken.some((line) => line.startsWith(start)))
      .map((start) => `Listed, but not broken:  ${start}`),
    ...breaks
      .filter((entry) => entry.changelog === '' || !newest.includes(entry.changelog))
      .map((entry) => `Not in the changelog:  ${entry.changelog}`),
  ];
}

function linesOf(reports: Reports): Set<string> {
  const lines = Object.entries(reports).flatMap(([name, report]) =>
    withParents(report).map((line) => `${name}: ${line}`),
  );
  return new Set(lines.flatMap(onePerChoice));
}

/** Puts the names of the enclosing declarations before each indented line, as in "Cost > bytes: number;". */
function withParents(report: string): string[] {
  const parents: string[] = [];
  return report.split('\n').flatMap((line) => {
    const code = line.trim();
    if (code === '' || code.startsWith('import ')) return [];
    parents.length = line.search(/\S/) / 4;
    const whole = [...parents, code].join(' > ');
    const name = code.replace(/^((export|abstract|interface|class|type|const|function|readonly) )+/, '');
    parents.push(/^\w*/.exec(name)?.[0] ?? '');
    return /^[}\])>;,]+$/.test(code) ? [] : [whole];
  });
}

function onePerChoice(line: string): string[] {
  const list = STRING_LIST.exec(line)?.[0];
  return list ? list.split(/, ?| \| /).map((choice) => line.replace(list, choice)) : [line];
}
