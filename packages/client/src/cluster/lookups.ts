import type { Answer } from '@rdcds/protocol';
import type { Session } from '../session.js';
import { askCatalog } from './quorum.js';

/** Lets calls that ask for one key at the same moment, as a vector's contributors do, share the question. */
export class Lookups {
  private readonly unsent = new Map<string, Promise<Answer<'lookup'>>>();

  constructor(private readonly session: Session) {}

  /** Linearizable: the question goes out only after all who share it have asked. */
  ask(key: string): Promise<Answer<'lookup'>> {
    const joined = this.unsent.get(key);
    if (joined) return joined;
    const answer = new Promise<void>((resolve) => this.session.runtime.defer(resolve)).then(() => {
      this.unsent.delete(key);
      return askCatalog(this.session, 'lookup', { key, id: null });
    });
    this.unsent.set(key, answer);
    return answer;
  }
}
