// Free of vitest, so that child processes can use it.
import type { Store } from 'aftercommit';
import type { Backend } from '../../src/infra/stores/port.js';
import { connect, defineStore } from '../../src/infra/stores/store.js';

/** A housekeeping call, such as `update` on `workers`, or `head`. */
export interface Call {
  readonly method: string;
  readonly table: string | undefined;
  readonly args: readonly unknown[];
}

/** A real store whose housekeeping calls each go through `around`, to be counted, held or failed. */
export function watchedStore<Db>(
  real: Store<Db>,
  around: (call: Call, proceed: () => unknown) => unknown,
): Store<Db> {
  return defineStore(real.kind, (): Backend<Db> => {
    const backend = connect(real);
    const watch = <T extends object>(statements: T): T =>
      new Proxy(statements, {
        get(target, method: string) {
          const value: unknown = Reflect.get(target, method);
          if (method === 'jobs') return watch(value as object);
          if (typeof value !== 'function') return value;
          return (...args: unknown[]) => {
            const table = typeof args[0] === 'string' ? args[0] : undefined;
            return around({ method, table, args }, () => value.apply(target, args) as unknown);
          };
        },
      });
    const control = watch(backend.control);
    const head = (...args: Parameters<Backend['head']>) =>
      around({ method: 'head', table: undefined, args }, () => backend.head(...args));
    return { ...backend, control, head: head as Backend['head'] };
  });
}
