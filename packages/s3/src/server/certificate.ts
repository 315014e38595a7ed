// The gateway's certificate, which is renewed on disk while it runs.
import type { Server } from 'node:https';
import { createSecureContext } from 'node:tls';
import { readSmallFile, WatchedFiles } from '@rdcds/platform';
import { messageOf, quote, RdcdsError } from '@rdcds/protocol';
import type { Logger } from 'pino';

export interface Certificate {
  cert: Buffer;
  key: Buffer;
}

/** The paths of PEM files. */
export interface CertificatePaths {
  cert: string;
  key: string;
}

export async function readCertificate(paths: CertificatePaths): Promise<Certificate> {
  const certificate = {
    cert: await readSmallFile(paths.cert, `The certificate ${quote(paths.cert)}`),
    key: await readSmallFile(paths.key, `The key ${quote(paths.key)}`),
  };
  try {
    if (certificate.cert.length === 0 || certificate.key.length === 0) throw new Error('a file is empty');
    createSecureContext(certificate);
  } catch (error) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${quote(paths.cert)} and ${quote(paths.key)} are no certificate and its key: ${messageOf(error)}.`,
    );
  }
  return certificate;
}

/** Gives `server` each new certificate in the files, until the result is closed. */
export function watchCertificate(
  server: Server,
  paths: CertificatePaths,
  initial: Certificate,
  log: Logger,
): WatchedFiles<Certificate> {
  const watched = new WatchedFiles(initial, {
    load: () => readCertificate(paths),
    filesOf: () => [paths.cert, paths.key],
    onChange(next) {
      server.setSecureContext(next);
      log.info('reloaded the certificate');
    },
    onProblem: (cause) => log.error({ cause }, 'kept the old certificate'),
  });
  watched.watch();
  return watched;
}
