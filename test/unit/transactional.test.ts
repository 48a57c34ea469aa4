import 'reflect-metadata';
import { runInThisContext } from 'node:vm';
import { createUnitOfWork, InvalidArgumentError, transactional } from 'aftercommit';
import { memory } from 'aftercommit/testing';
import ts from 'typescript';
import { describe, expect, test, vi } from 'vitest';
import { boom, fail } from '../support/units.js';

const SERVICE = `
  const tag = (key) => (target, _name, descriptor) => {
    const method = descriptor?.value ?? target;
    Reflect.defineMetadata(key, 'kept', method);
    method[key] = 'kept';
  };
  class Service {
    #base = 10;
    @tag('above') @uow.transactional() @tag('below')
    async add(amount: number, _unused: string) { return [this.#base + amount, uow.inTransaction]; }
    @uow.transactional({ name: 'custom', propagation: 'requiresNew' })
    static async call(work: () => unknown) { return work(); }
  }
  return Service;`;

interface ServiceClass {
  new (): { add: (amount: number) => Promise<unknown> };
  call(work: () => unknown): Promise<unknown>;
}

function open() {
  const uow = createUnitOfWork({ store: memory() });
  const outcomes: unknown[] = [];
  for (const type of ['commit', 'rollback'] as const)
    uow.lifecycle.on(type, ({ name }) => outcomes.push([type, name]));
  return { uow, outcomes };
}

describe.each([false, true])(
  'compiled with experimentalDecorators: %s',
  (experimentalDecorators) => {
    function compile(body: string, uow: unknown): ServiceClass {
      const compilerOptions = {
        target: ts.ScriptTarget.ES2022,
        experimentalDecorators,
        emitDecoratorMetadata: experimentalDecorators,
      };
      const { outputText } = ts.transpileModule(`function define() {${body}}`, { compilerOptions });
      expect(outputText).toContain(experimentalDecorators ? '__decorate' : '__esDecorate');
      const load = runInThisContext(`(uow) => {${outputText}; return define(); }`) as (
        uow: unknown,
      ) => ServiceClass;
      return load(uow);
    }

    test('each call of the method is a unit', async () => {
      const { uow, outcomes } = open();
      const Service = compile(SERVICE, uow);
      expect(await new Service().add(5)).toEqual([15, true]);
      await expect(Service.call(fail)).rejects.toBe(boom);
      expect(outcomes).toEqual([
        ['commit', 'add'],
        ['rollback', 'custom'],
      ]);
    });

    test("the method keeps its name, its length and other decorators' metadata", () => {
      const service = new (compile(SERVICE, open().uow))();
      const { add } = service;
      expect([add.name, add.length]).toEqual(['add', 2]);
      for (const key of ['above', 'below']) {
        expect([Reflect.getMetadata(key, add), Reflect.get(add, key)]).toEqual(['kept', 'kept']);
      }
      expect(Reflect.getMetadata('design:paramtypes', service, 'add')).toEqual(
        experimentalDecorators ? [Number, String] : undefined,
      );
    });

    test("the standalone form uses each object's own unit of work", async () => {
      // `compile` names its argument `uow`; here that is the holder of the standalone decorator.
      const Injected = compile(
        `class A { @uow.transactional((self) => self.injected) async add() { return this.injected.inTransaction; } } return A;`,
        { transactional },
      );
      const apps = [open(), open()];
      for (const { uow } of apps)
        expect(await Object.assign(new Injected(), { injected: uow }).add(1)).toBe(true);
      expect(apps.map(({ outcomes }) => outcomes)).toEqual([
        [['commit', 'add']],
        [['commit', 'add']],
      ]);
      await expect(new Injected().add(1)).rejects.toThrow(InvalidArgumentError);
    });

    test.each(['field = 1', 'get value() { return 1; }'])('it refuses to decorate %s', (member) => {
      expect(() => compile(`class A { @uow.transactional() ${member} }`, open().uow)).toThrow(
        InvalidArgumentError,
      );
    });
  },
);

test('wrap makes each call a unit, with its this and arguments', async () => {
  const { uow, outcomes } = open();
  const add = uow.wrap(function add(this: { base: number }, amount: number) {
    return [this.base + amount, uow.inTransaction];
  });
  expect(await add.call({ base: 10 }, 5)).toEqual([15, true]);
  await expect(uow.wrap(fail)()).rejects.toBe(boom);
  expect(outcomes).toEqual([
    ['commit', 'add'],
    ['rollback', 'fail'],
  ]);
  expect(() => uow.wrap(fail, { idempotencyKey: 'same' })).toThrow(InvalidArgumentError);
});

test('errors go to the console when there is no onError, or when it fails', async () => {
  using logged = vi.spyOn(console, 'error').mockImplementation(() => undefined);
  for (const onError of [undefined, fail]) {
    const uow = createUnitOfWork({ store: memory(), onError });
    await uow.run(() => uow.register({ afterCompletion: fail }));
  }
  expect(logged.mock.calls.map((args: unknown[]) => args.at(-1))).toEqual([boom, boom, boom]);
});
