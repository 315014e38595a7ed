/** Remembers at most `capacity` values, and forgets the least recently used first. */
export class BoundedCache<Key, Value extends object> {
  private readonly entries = new Map<Key, Value>();
  private newest: Key | undefined;

  constructor(private readonly capacity: number) {}

  get(key: Key, create: () => Value): Value {
    const found = this.entries.get(key);
    if (found && key === this.newest) return found;
    const value = found ?? create();
    this.entries.delete(key);
    this.entries.set(key, value);
    this.newest = key;
    if (this.entries.size > this.capacity) this.entries.delete(this.entries.keys().next().value as Key);
    return value;
  }
}
