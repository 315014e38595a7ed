// The page's three files. The build puts its script and its styles beside this code.
import { readFile } from 'node:fs/promises';
import type { FastifyInstance } from 'fastify';

/** With Trusted Types and no policy, the browser refuses every way of turning text into markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

const ICON =
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'><path fill='#5b5bd6' d='M1 1h4v14H1zM6 5h4v10H6zM11 10h4v5h-4z'/></svg>";

export async function addPage(app: FastifyInstance, token: string): Promise<void> {
  const built = (name: string): Promise<string> => readFile(new URL(name, import.meta.url), 'utf8');
  const files: [path: string, type: string, text: string][] = [
    ['/', 'text/html', documentWith(token)],
    ['/page.js', 'text/javascript', await built('console-page.js')],
    ['/page.css', 'text/css', await built('console-page.css')],
  ];
  for (const [path, type, text] of files) {
    app.get(path, { config: { proof: 'address' } }, (_, reply) =>
      reply.type(`${type}; charset=utf-8`).header('content-security-policy', POLICY).send(text),
    );
  }
}

function documentWith(token: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>rdcds</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<link rel="stylesheet" href="/page.css?token=${token}">
<script type="module" src="/page.js?token=${token}"></script>
<noscript>The console needs JavaScript.</noscript>
</html>
`;
}
