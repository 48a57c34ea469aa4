import { InvalidArgumentError } from '../../domain/errors.js';
import { checkFunction } from '../support/options.js';
import { checkRunOptions, type RunOptions } from '../transaction/state/run-options.js';

type AsyncMethod = (...args: never[]) => PromiseLike<unknown>;

/** Works as a standard decorator and under `experimentalDecorators`, on async methods. */
export interface TransactionalDecorator {
  <Method extends AsyncMethod>(method: Method, context: ClassMethodDecoratorContext): Method;
  <Method extends AsyncMethod>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): TypedPropertyDescriptor<Method>;
}

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** What reflect-metadata adds, if the application has loaded it. */
interface MetadataReflection {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

/** The part of a unit of work that a decorated method needs. */
export interface Runner {
  run(fn: () => unknown, options?: RunOptions): Promise<unknown>;
}

/** Makes each call of `fn` a unit. The result looks like `fn` to frameworks that inspect functions. */
export function wrapInUnit(
  fn: Method,
  runnerOf: (self: never) => Runner,
  options: RunOptions = {},
  name?: string,
): Method {
  checkFunction('The argument of wrap()', fn);
  checkRunOptions(options);
  if (options.idempotencyKey !== undefined) {
    throw new InvalidArgumentError(
      'One idempotencyKey would make every call a repeat of the first. Give it to uow.run().',
    );
  }
  const named = { ...options, name: options.name ?? name ?? (fn.name || undefined) };
  function wrapped(this: unknown, ...args: unknown[]): Promise<unknown> {
    const runner = runnerOf(this as never) as Runner | undefined;
    if (typeof runner?.run === 'function') return runner.run(() => fn.apply(this, args), named);
    return Promise.reject(
      new InvalidArgumentError('The function given to transactional() returned no unit of work.'),
    );
  }
  for (const key of Reflect.ownKeys(fn)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    Object.defineProperty(
      wrapped,
      key,
      Object.getOwnPropertyDescriptor(fn, key) as PropertyDescriptor,
    );
  }
  const reflection = Reflect as unknown as MetadataReflection;
  for (const key of reflection.getOwnMetadataKeys?.(fn) ?? []) {
    reflection.defineMetadata(key, reflection.getOwnMetadata(key, fn), wrapped);
  }
  return wrapped;
}

/**
 * `uow.transactional()` for a unit of work that is injected, and so does not exist yet when the
 * class is defined. `unitOfWorkOf` gets the object whose method is being called.
 */
export function transactional(
  unitOfWorkOf: (self: never) => Runner,
  options?: RunOptions,
): TransactionalDecorator {
  checkFunction('The first argument of transactional()', unitOfWorkOf);
  const wrap = (method: Method, name: string): Method =>
    wrapInUnit(method, unitOfWorkOf, options, name);
  return ((
    target: unknown,
    context: string | symbol | DecoratorContext,
    descriptor?: PropertyDescriptor,
  ) => {
    if (typeof context === 'object') {
      if (context.kind === 'method') return wrap(target as Method, String(context.name));
    } else if (typeof descriptor?.value === 'function') {
      // In place: earlier decorators may hold on to the descriptor.
      descriptor.value = wrap(descriptor.value as Method, String(context));
      return descriptor;
    }
    throw new InvalidArgumentError(
      'transactional() decorates methods only. For a function, use uow.wrap().',
    );
  }) as TransactionalDecorator;
}
