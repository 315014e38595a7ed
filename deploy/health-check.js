// Exits with 0 if the node of the given config answers /health. The image has no curl.
import { readFileSync } from 'node:fs';

const bytes = readFileSync(process.argv[2]);
const encoding = { 255: 'utf-16le', 254: 'utf-16be' }[bytes[0]] ?? 'utf-8';
const { listen, tls } = JSON.parse(new TextDecoder(encoding).decode(bytes));
const host = ['0.0.0.0', '::'].includes(listen.host) ? '127.0.0.1' : listen.host;
const { get } = await import(tls ? 'node:https' : 'node:http');

// The certificate is not verified: nothing secret is sent, and it need not name the loopback address.
get({ host, port: listen.port, path: '/health', rejectUnauthorized: false }, ({ statusCode }) => {
  process.exit(statusCode === 200 ? 0 : 1);
}).on('error', ({ message }) => {
  console.error(message);
  process.exit(1);
});
