// Patterns work as in .gitignore. A path is from the folder or the prefix, and that of a folder ends in a slash.
import picomatch from 'picomatch';

/** True also for all that lies in an excluded folder. */
export type IsExcluded = (path: string) => boolean;

export function exclusionsOf(patterns: readonly string[]): IsExcluded {
  if (patterns.length === 0) return () => false;
  const rules = patterns.map(ruleOf);
  return (path) => {
    const folders = foldersOf(path).map((folder) => folder.slice(0, -1));
    return rules.some(
      ({ matches, isForFolders }) =>
        folders.some((folder) => matches.test(folder)) ||
        (!isForFolders && !path.endsWith('/') && matches.test(path)),
    );
  };
}

/** `a/` and `a/b/`, for `a/b/c` or `a/b/`. */
export function foldersOf(path: string): string[] {
  const folders: string[] = [];
  for (let at = path.indexOf('/'); at >= 0; at = path.indexOf('/', at + 1))
    folders.push(path.slice(0, at + 1));
  return folders;
}

function ruleOf(pattern: string): { matches: RegExp; isForFolders: boolean } {
  const body = pattern.replace(/\/+$/, '');
  const glob = body === '' || body.includes('/') ? body.replace(/^\.?\/+/, '') || '*' : `**/${body}`;
  // The library would take these for parts of a regular expression, but names such as "copy (1)" have them.
  const escaped = glob.replace(/\\.|[()|+"]/gs, (found) => (found.length === 1 ? `\\${found}` : found));
  const options = { dot: true, nonegate: true, noextglob: true, posix: true, windows: false, flags: 's' };
  return { matches: picomatch.makeRe(escaped, options), isForFolders: body !== pattern };
}
