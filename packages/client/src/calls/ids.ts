/** Makes up the ids of one client's calls and attempts. */
export class Ids {
  private serial = 0;

  constructor(private readonly nonce: string) {}

  /** The ids are consecutive, so that the rows which a node keeps for them lie together in its database. */
  next(): string {
    return `${this.nonce}-${(this.serial++).toString(36).padStart(6, '0')}`;
  }
}
