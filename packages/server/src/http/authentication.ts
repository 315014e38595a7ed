import type { IncomingMessage } from 'node:http';
import { type Credential, hashToken, type NodeConfig, Refusal } from '@rdcds/protocol';

/** Tells who a request is from. Only hashes are compared, so timing reveals nothing of a token. */
export class Authentication {
  private clients = new Map<string, Credential>();
  private peerHash = '';

  constructor(config: NodeConfig) {
    this.load(config);
  }

  load({ credentials, peerSecret }: NodeConfig): void {
    this.clients = new Map(credentials.map((credential) => [credential.tokenHash, credential]));
    this.peerHash = hashToken(peerSecret);
  }

  client(request: IncomingMessage): Credential {
    return this.identifier(request)();
  }

  /** For a connection that shows its token once. Each call says whose that is by then. */
  identifier(request: IncomingMessage): () => Credential {
    const hash = presentedHash(request);
    return () => {
      const credential = this.clients.get(hash);
      if (!credential)
        throw new Refusal('UNAUTHORIZED', 'the token is missing, revoked or of another cluster');
      return credential;
    };
  }

  isPeer(request: IncomingMessage): boolean {
    return presentedHash(request) === this.peerHash;
  }
}

function presentedHash({ headers }: IncomingMessage): string {
  return hashToken(/^Bearer (\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '');
}
