// Frameworks bundle one module several times, and keep the unit of work on globalThis.
import { createUnitOfWork, EventSourcedAggregate, InvalidArgumentError } from 'aftercommit';
import { memory } from 'aftercommit/testing';
import { expect, onTestFinished, test, vi } from 'vitest';

/** What evaluating the class's module once more gives. */
function load(name = 'Bell', members: object = {}) {
  class Tone {
    constructor(readonly pitch: number) {}
  }
  type Rang = { type: 'Rang'; data: Tone };
  class Bell extends EventSourcedAggregate<Rang, Tone[]> {
    static readonly type = 'bell';
    static readonly codecs = [
      {
        name: 'tone',
        class: Tone,
        encode: ({ pitch }: Tone) => pitch,
        decode: (pitch: number) => new Tone(pitch),
      },
    ];
    protected initialState(): Tone[] {
      return [];
    }
    protected evolve(state: Tone[], { data }: Rang): Tone[] {
      return [...state, data];
    }
    ring(pitch: number): this {
      this.record({ type: 'Rang', data: new Tone(pitch) });
      return this;
    }
  }
  Object.assign(Bell.prototype, members);
  return { Bell: Object.defineProperty(Bell, 'name', { value: name }), Tone };
}

function openWith({ Bell }: ReturnType<typeof load>) {
  const uow = createUnitOfWork({ store: memory(), aggregates: [Bell] });
  onTestFinished(() => uow.close());
  return uow;
}

test.each(['Bell', 'bell_Bell', 'Bell$1', 'e', ''])(
  'a second copy of a class works, named %j',
  async (name) => {
    const [first, second] = [load(), load(name)];
    const uow = openWith(first);
    const [ofFirst, ofSecond] = [uow.repository(first.Bell), uow.repository(second.Bell)];
    await uow.run(() => ofFirst.add(new second.Bell('b').ring(1)));
    await uow.run(async () => (await ofSecond.get('b')).ring(2));

    expect((await ofFirst.get('b')).state).toStrictEqual([new first.Tone(1), new first.Tone(2)]);
    expect((await ofSecond.get('b')).state).toStrictEqual([new second.Tone(1), new second.Tone(2)]);
  },
);

test.each([
  ['another name', load('Chime')],
  ['other members', load('Bell', { muffle: () => undefined })],
  ['other members, and a minified name', load('e', { muffle: () => undefined })],
])('a class with the same type and %s is refused', async (_, other) => {
  const first = load();
  const uow = openWith(first);
  expect(() => uow.repository(other.Bell)).toThrow('Two aggregate classes have the type "bell"');
  const adding = uow.run(() => uow.repository(first.Bell).add(new other.Bell('b')));
  await expect(adding).rejects.toThrow(InvalidArgumentError);
});

test('in development, an edited class takes the place of the old one', async () => {
  vi.stubEnv('NODE_ENV', 'development');
  onTestFinished(() => void vi.unstubAllEnvs());
  const edited = load('Bell', { muffle: () => undefined });
  const uow = openWith(load());
  const heard: unknown[] = [];
  uow.on('Rang', ({ data }) => heard.push(data));
  await uow.run(() => uow.repository(edited.Bell).add(new edited.Bell('b').ring(1)));

  expect(heard).toStrictEqual([new edited.Tone(1)]);
  expect(() => uow.repository(load('Chime').Bell)).toThrow('Two aggregate classes');
});
