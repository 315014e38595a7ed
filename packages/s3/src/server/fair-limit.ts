// A limit that the keys of a gateway divide among them. One key alone may use all of it. When it is used up, requests
// wait, and the key that holds least goes first. Such a key also takes room from the key that holds most, but only from
// a request that is getting nowhere.

/** A client must have kept a request waiting for this long before the request can be dropped. */
const STALLED_AFTER_MS = 2000;
/** A key that has lost room cannot grow for this long, or its next request would take the room straight back. */
const HOLD_BACK_MS = 5000;
/** A request becomes stalled without any event, so the line is looked at this often. */
const RECHECK_MS = 100;

export interface Claimant {
  /** Called when a claim is granted, which may be before `claim` returns. */
  onGranted(): void;
  /** For how long its client has kept it waiting. Infinite if dropping it would lose no work. */
  stalledMs(): number;
  /** Ends the request, which must release its claims before this returns. */
  drop(): void;
}

interface Entry {
  claimant: Claimant;
  amount: number;
}

/** The claims of one key, in the order of their arrival. */
interface Holder {
  held: number;
  granted: Set<Entry>;
  waiting: Set<Entry>;
  heldBack?: { to: number; untilMs: number };
}

export class FairLimit {
  used = 0;
  private readonly holders = new Map<string, Holder>();
  private waitingCount = 0;
  private isServing = false;
  private recheck: NodeJS.Timeout | undefined;

  /** A key that holds nothing may pass the capacity by `headroom`, so that it starts without anybody being dropped. */
  constructor(
    private readonly capacity: number,
    private readonly headroom = 0,
  ) {}

  /** Whether there is no room for the key to have `amount` more, and it has no right to any of another key's. */
  isOverShare(key: string, amount: number): boolean {
    const holder = this.holders.get(key);
    if (!holder) return false;
    if (isHeldBack(holder, amount)) return true;
    if (this.used + amount <= this.capacity) return false;
    let wanted = holder.held + amount;
    for (const entry of holder.waiting) wanted += entry.amount;
    return ![...this.holders.values()].some(({ held }) => held > wanted);
  }

  /** Returns a function that gives back the room, or the place in the line. It may be called more than once. */
  claim(key: string, amount: number, claimant: Claimant): () => void {
    const holder = this.holders.get(key) ?? { held: 0, granted: new Set(), waiting: new Set() };
    this.holders.set(key, holder);
    const entry: Entry = { claimant, amount };
    if (this.waitingCount === 0 && this.fits(holder, entry) && !isHeldBack(holder, amount)) {
      this.grant(holder, entry);
    } else {
      holder.waiting.add(entry);
      this.waitingCount++;
      this.serveLine();
    }
    return () => this.release(key, holder, entry);
  }

  hasClaims(key: string): boolean {
    return this.holders.has(key);
  }

  countWaiting(key: string): number {
    return this.holders.get(key)?.waiting.size ?? 0;
  }

  private fits({ held }: Holder, { amount }: Entry): boolean {
    return this.used + amount <= this.capacity + (held === 0 ? this.headroom : 0);
  }

  private grant(holder: Holder, entry: Entry): void {
    if (holder.waiting.delete(entry)) this.waitingCount--;
    holder.granted.add(entry);
    holder.held += entry.amount;
    this.used += entry.amount;
    entry.claimant.onGranted();
  }

  private release(key: string, holder: Holder, entry: Entry): void {
    if (holder.granted.delete(entry)) {
      holder.held -= entry.amount;
      this.used -= entry.amount;
    } else if (holder.waiting.delete(entry)) this.waitingCount--;
    else return;
    if (holder.granted.size + holder.waiting.size === 0) this.holders.delete(key);
    if (this.waitingCount > 0) this.serveLine();
  }

  private serveLine(): void {
    // Dropping a request releases its claims, which leads back here.
    if (this.isServing) return;
    this.isServing = true;
    for (let next = this.nextInLine(); next; next = this.nextInLine()) {
      if (this.fits(...next)) this.grant(...next);
      else if (!this.dropOneFor(...next)) break;
    }
    this.isServing = false;
    if (this.waitingCount === 0) return;
    this.recheck ??= setTimeout(() => {
      this.recheck = undefined;
      this.serveLine();
    }, RECHECK_MS).unref();
  }

  /** The oldest request of the key that holds least. Among equals, a key that has lost room lately goes last. */
  private nextInLine(): [Holder, Entry] | undefined {
    const lostMs = ({ heldBack }: Holder): number => heldBack?.untilMs ?? 0;
    const holders = [...this.holders.values()].sort((a, b) => a.held - b.held || lostMs(a) - lostMs(b));
    for (const holder of holders) {
      const [entry] = holder.waiting;
      if (entry && !isHeldBack(holder, entry.amount)) return [holder, entry];
    }
    return undefined;
  }

  /** Drops the longest-stalled request of the key that holds most, among those that hold more than `needy` would. */
  private dropOneFor(needy: Holder, { amount }: Entry): boolean {
    // A key that holds nothing may take from any other, so that it is served even when there are more keys than room.
    const richer = [...this.holders.values()].filter(
      ({ held }) => held > (needy.held === 0 ? 0 : needy.held + amount),
    );
    for (const holder of richer.sort((a, b) => b.held - a.held)) {
      const victim = longestStalled(holder);
      if (!victim) continue;
      holder.heldBack = { to: holder.held - victim.amount, untilMs: performance.now() + HOLD_BACK_MS };
      victim.claimant.drop();
      return true;
    }
    return false;
  }
}

function isHeldBack({ held, heldBack }: Holder, amount: number): boolean {
  return (
    heldBack !== undefined && held > 0 && held + amount > heldBack.to && performance.now() < heldBack.untilMs
  );
}

/** Among equals it is the latest, which has lost least by waiting. */
function longestStalled({ granted }: Holder): Entry | undefined {
  let longest: Entry | undefined;
  let longestMs = STALLED_AFTER_MS;
  for (const entry of granted) {
    const stalledMs = entry.claimant.stalledMs();
    if (stalledMs >= longestMs) [longest, longestMs] = [entry, stalledMs];
  }
  return longest;
}
