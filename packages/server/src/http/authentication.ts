import type { IncomingMessage } from 'node:http';
import { hashToken, type NodeConfig } from '@rdcds/protocol';
import type { Grant } from '../service/access.js';
import type { Credentials } from '../service/credentials.js';

/** Identifies the sender of a request. Only hashes are compared, so timing reveals nothing of a token. */
export class Authentication {
  private peerHash = '';

  constructor(
    private readonly credentials: Credentials,
    config: NodeConfig,
  ) {
    this.load(config);
  }

  load(config: NodeConfig): void {
    this.credentials.load(config);
    this.peerHash = hashToken(config.peerSecret);
  }

  client(request: IncomingMessage): Grant {
    return this.identifier(request)();
  }

  /**
   * For a stream, which shows its token only once. The result looks it up at each call, so a revocation takes effect.
   * A gateway that acts for another credential adds a dot and that one's access key id to its own token.
   */
  identifier(request: IncomingMessage): () => Grant {
    const [token = '', accessKeyId] = presented(request).split('.');
    const hash = hashToken(token);
    return () => this.credentials.grantFor(hash, accessKeyId);
  }

  isPeer(request: IncomingMessage): boolean {
    return hashToken(presented(request)) === this.peerHash;
  }
}

function presented({ headers }: IncomingMessage): string {
  return /^Bearer (\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
}
