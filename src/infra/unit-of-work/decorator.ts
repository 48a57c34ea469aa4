import { InvalidArgumentError } from '../../domain/errors.js';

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

/** Calls `fn` through `run`. The result looks like `fn` to frameworks that inspect functions. */
export function wrapInUnit(fn: Method, run: (call: () => unknown) => Promise<unknown>): Method {
  function wrapped(this: unknown, ...args: unknown[]): Promise<unknown> {
    return run(() => fn.apply(this, args));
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

export function decoratorOf(
  wrap: (method: Method, name: string) => Method,
): TransactionalDecorator {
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
