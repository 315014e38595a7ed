// The S3 gateway and its keys. The gateway is imported only here, and only when it is needed.

import { statSync } from 'node:fs';
import { type KeyPair, quote } from '@rdcds/protocol';
import type { GatewayOptions } from '@rdcds/s3';
import { type Command, Option } from 'commander';
import { loadCheaply } from '../loading.js';
import { integerFrom, parsePath } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchStop, reportReady, whenStopped } from '../terminal/interruption.js';
import { repeatable } from '../terminal/options.js';
import { note, print, printJson } from '../terminal/output.js';
import { parseDuration } from '../terminal/times.js';
import { addClassOptions, type ClientFlags, commandLine, configOf, defineClient } from './client.js';
import { verifyOption } from './verifying.js';

const STOP_GRACE_MS = 20_000;

interface GatewayFlags extends ClientFlags {
  port: number;
  listen: string;
  also?: string[];
  domain?: string[];
  tlsCert?: string;
  tlsKey?: string;
  trustedNetwork?: boolean;
  uploadExpiry?: number;
  maxRequests?: number;
  logLevel?: GatewayOptions['logLevel'];
}

export function addS3Commands(program: Command): void {
  const repeated = repeatable(parsePath);

  const gateway = defineClient(program, 's3', 'serve the store to S3 clients, until Ctrl-C', [
    'rdcds s3',
    'rdcds s3 --compact',
    'rdcds s3 --listen 0.0.0.0 --tls-cert s3.crt --tls-key s3.key --also backup.json',
  ])
    .option('--port <port>', 'the port to listen on; 0 picks a free one', integerFrom(0, 65_535), 7100)
    .option('--listen <host>', 'the address to bind', parsePath, '127.0.0.1')
    .option('--also <config>', 'accept the keys of this client config too; may be repeated', repeated)
    .option('--domain <name>', 'take the host BUCKET.NAME for a bucket; may be repeated', repeated)
    .option('--tls-cert <file>', 'serve HTTPS with this certificate, in PEM', parsePath)
    .option('--tls-key <file>', "the certificate's key", parsePath)
    .addOption(
      new Option(
        '--trusted-network',
        'plain HTTP off loopback, where something else encrypts the link',
      ).conflicts(['tlsCert', 'tlsKey']),
    )
    .option(
      '--upload-expiry <time>',
      'abort a multipart upload that is idle for this long (default: 7d)',
      parseDuration,
    )
    .option(
      '--max-requests <n>',
      'tell requests beyond n at once to slow down (default: 512)',
      integerFrom(1),
    )
    .addOption(
      new Option('--log-level <level>', 'info, the default, logs every request').choices([
        'info',
        'warn',
        'error',
        'silent',
      ]),
    )
    .addOption(verifyOption());
  addClassOptions(gateway).action(serve);

  defineClient(program, 's3-key', "print the config's S3 keys, as lines to export", [
    'eval "$(rdcds s3-key)"',
  ]).action(printKeys);
}

async function serve(flags: GatewayFlags): Promise<void> {
  const { config, also = [], tlsCert, tlsKey } = flags;
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw wrongCall('Give --tls-cert and --tls-key together.');
  const stopped = whenStopped(catchStop(STOP_GRACE_MS, { survivesHangup: true }));
  const { startGateway } = await loadCheaply(() => import('@rdcds/s3'));
  const gateway = await startGateway({
    configs: await Promise.all(unrevoked([config, ...also]).map((path) => configOf(path, flags))),
    host: flags.listen,
    port: flags.port,
    tls: tlsCert && tlsKey ? { cert: tlsCert, key: tlsKey } : undefined,
    trustedNetwork: flags.trustedNetwork,
    domains: flags.domain,
    uploadExpiryMs: flags.uploadExpiry,
    maxRequests: flags.maxRequests,
    logLevel: flags.logLevel,
  });
  // The gateway logs a reload that fails.
  process.on('SIGHUP', () => void gateway.reload().catch(() => undefined));
  if (flags.json) printJson({ url: gateway.url });
  else note(`S3 is served at ${gateway.url}. Get its keys with: ${commandLine('s3-key', flags)}`);
  reportReady();
  await stopped;
  await gateway.close();
}

/** Leaves out configs that `revoke` has deleted, so that the rest are still served. Undefined is the default config. */
function unrevoked(paths: (string | undefined)[]): (string | undefined)[] {
  const gone = paths.filter((path): path is string => path !== undefined && isMissing(path));
  // With none left, loading the first gives the error.
  if (gone.length === paths.length) return paths;
  for (const path of gone)
    note(`rdcds: Config ${quote(path)} does not exist, as after a revoke. Its keys are not served.`);
  return paths.filter((path) => path === undefined || !gone.includes(path));
}

/** A file that cannot be reached is a fault to report, and not a revoked config. */
function isMissing(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false }) === undefined;
  } catch {
    return false;
  }
}

async function printKeys({ config, json }: ClientFlags): Promise<void> {
  const { keyPairOf } = await loadCheaply(() => import('@rdcds/s3'));
  const keys = await keyPairOf(config);
  if (json) printJson(keys);
  else printKeyPair(keys);
}

export function printKeyPair({ accessKeyId, secretAccessKey }: KeyPair): void {
  print(`export AWS_ACCESS_KEY_ID=${accessKeyId}`, `export AWS_SECRET_ACCESS_KEY=${secretAccessKey}`);
}
