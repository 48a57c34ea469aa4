/** An item's place in a roster, by which it leaves. */
export interface Place<T> {
  readonly item: T;
  previous: Place<T> | undefined;
  next: Place<T> | undefined;
}

/** Items in the order of their coming. A `Set` hashes each new one, and reallocates whenever it empties. */
export class Roster<T> {
  #last: Place<T> | undefined;

  get isEmpty(): boolean {
    return !this.#last;
  }

  /** A copy, so that they may come and go meanwhile. */
  get items(): T[] {
    const items: T[] = [];
    for (let place = this.#last; place; place = place.previous) items.push(place.item);
    return items.reverse();
  }

  add(item: T): Place<T> {
    const place: Place<T> = { item, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = place;
    return (this.#last = place);
  }

  remove(place: Place<T>): void {
    const { previous, next } = place;
    if (previous) previous.next = next;
    if (next) next.previous = previous;
    if (this.#last === place) this.#last = previous;
    place.previous = place.next = undefined;
  }
}
