import type { Runtime } from '@rdcds/platform';

interface Waiter {
  isMet(): boolean;
  deadlineMs: number;
  resolve(met: boolean): void;
}

/** Calls that wait for the catalog to get somewhere. */
export class Waiters {
  private waiting: Waiter[] = [];

  constructor(
    private readonly runtime: Runtime,
    /** From then on, `check` must be called often enough to keep the deadlines. */
    private readonly onWait: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /** Whether the condition was met in time. */
  until(isMet: () => boolean, limitMs: number): Promise<boolean> | true {
    if (isMet()) return true;
    this.onWait();
    const deadlineMs = this.runtime.now() + limitMs;
    return new Promise((resolve) => this.waiting.push({ isMet, deadlineMs, resolve }));
  }

  check(): void {
    if (this.isEmpty) return;
    const now = this.runtime.now();
    this.waiting = this.waiting.filter(({ isMet, deadlineMs, resolve }) => {
      const met = isMet();
      if (!met && now < deadlineMs) return true;
      resolve(met);
      return false;
    });
  }
}
