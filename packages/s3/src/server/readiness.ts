// What `/ready` answers.
import type { Status } from '@rdcds/client';
import { passesCheck, type StatusCheck, undamagedLevel } from '@rdcds/protocol';
import type { Account } from '../auth/accounts.js';

export class Readiness {
  /** Anybody may probe, so probes that overlap share one status call to the nodes. */
  private readonly asking = new Map<Account, Promise<Status | undefined>>();

  constructor(private readonly accounts: readonly Account[]) {}

  /**
   * Whether the gateway can serve any read. A load balancer takes it out of service otherwise, so this ignores what
   * harms only some keys: damaged shares, a group that is down, and a revoked config.
   */
  async isServing(): Promise<boolean> {
    for (const account of this.accounts) {
      const status = await this.statusOf(account);
      const groups = status ? (status.groups ?? [status]) : [];
      if (groups.some((group) => (undamagedLevel(group) ?? -1) >= account.verify)) return true;
    }
    return false;
  }

  /** Whether `check` holds for every key, under each config that the nodes still accept. */
  async passes(check: StatusCheck): Promise<boolean> {
    const verdicts = await Promise.all(
      this.accounts.map(async (account) => {
        const status = await this.statusOf(account);
        return status && passesCheck(status, check, account.verify);
      }),
    );
    return verdicts.includes(true) && !verdicts.includes(false);
  }

  /** Resolves to undefined if the nodes refuse the account's credential. */
  private statusOf(account: Account): Promise<Status | undefined> {
    const answer =
      this.asking.get(account) ??
      account.store
        .status()
        .catch(() => undefined)
        .finally(() => this.asking.delete(account));
    this.asking.set(account, answer);
    return answer;
  }
}
