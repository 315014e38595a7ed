import { escapeControls, messageOf, systemCodeOf } from '@rdcds/protocol';
import { CHECK_NETWORK } from '../faults.js';

/** Without a remedy, the node is taken to have stopped. */
interface Diagnosis {
  cause: string;
  remedy?: string;
}

const CHECK_ADDRESSES =
  "Check that the config's addresses are those of the nodes, with `https` only if they use TLS";

export const NOT_A_NODE = 'what answers there is not an rdcds node';
const CLOSED: Diagnosis = { cause: 'connection closed', remedy: CHECK_NETWORK };

/** Each pattern is tested against the error's `code`, and the first that matches is used. */
const DIAGNOSES: [RegExp, Diagnosis][] = [
  [/^ECONNREFUSED$/, { cause: 'connection refused' }],
  [/^(ECONNRESET|EPIPE)$/, { cause: 'connection reset', remedy: CHECK_NETWORK }],
  [/^UND_ERR_SOCKET$/, CLOSED],
  [/^(UND_ERR_CONNECT_TIMEOUT|ETIMEDOUT)$/, { cause: 'no connection', remedy: CHECK_NETWORK }],
  [/^EHOSTUNREACH$/, { cause: 'host unreachable', remedy: CHECK_NETWORK }],
  [/^ENETUNREACH$/, { cause: 'network unreachable', remedy: CHECK_NETWORK }],
  [
    /^(ENOTFOUND|EAI_AGAIN)$/,
    {
      cause: 'unknown host name',
      remedy: "Check the config's host names, and that they resolve here. A stopped container has none",
    },
  ],
  [
    /^E[MN]FILE$/,
    { cause: 'this client has too many open files', remedy: 'Close some files, or raise `ulimit -n`' },
  ],
  [
    /^CERT_HAS_EXPIRED$/,
    {
      cause: 'certificate has expired',
      remedy: "Renew the certificates, as with `rdcds renew`, or correct this machine's clock",
    },
  ],
  [/^CERT_NOT_YET_VALID$/, { cause: 'certificate is not yet valid', remedy: "Correct this machine's clock" }],
  [
    /^ERR_TLS_CERT_ALTNAME_INVALID$/,
    {
      cause: 'certificate is for another name',
      remedy: 'Check the `url` and `serverName` of each node in the config, and their order',
    },
  ],
  [
    /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$/,
    {
      cause: 'certificate is not trusted',
      remedy: "Use this cluster's own config, whose `ca` signed the nodes' certificates",
    },
  ],
  [/^(ERR_SSL_|EPROTO$)/, { cause: 'the TLS handshake failed', remedy: CHECK_ADDRESSES }],
];

/** Says why a request failed in the user's words, and what would mend it. A plain hang-up has no error. */
export function diagnose(error: Error | undefined): Diagnosis {
  if (!error) return CLOSED;
  const code = systemCodeOf(error) ?? '';
  const known = DIAGNOSES.find(([pattern]) => pattern.test(code))?.[1];
  return known ?? { cause: escapeControls(messageOf(error).trim()).slice(0, 200), remedy: CHECK_ADDRESSES };
}
