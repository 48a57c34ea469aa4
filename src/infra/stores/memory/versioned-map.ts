interface Version<T> {
  readonly value: T;
  /** The number of the commit that wrote it, or will. */
  readonly commit: number;
  previous: Version<T> | undefined;
}

/** A map that a writer changes in place while readers keep seeing it as of an earlier commit. */
export class VersionedMap<T> {
  readonly #latest = new Map<string, Version<readonly T[]>>();

  get(key: string, asOf: number): readonly T[] {
    let version = this.#latest.get(key);
    while (version && version.commit > asOf) version = version.previous;
    return version?.value ?? [];
  }

  keys(): string[] {
    return [...this.#latest.keys()];
  }

  /** Returns the step that undoes it. Versions that no reader since `oldestRead` can see are freed. */
  set(key: string, value: readonly T[], commit: number, oldestRead: number): () => void {
    const previous = this.#latest.get(key);
    let oldest = previous;
    while (oldest && oldest.commit > oldestRead) oldest = oldest.previous;
    if (oldest) oldest.previous = undefined;
    this.#latest.set(key, { value, commit, previous });
    return () => {
      if (previous) this.#latest.set(key, previous);
      else this.#latest.delete(key);
    };
  }
}
