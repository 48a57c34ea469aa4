import { expect, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';

// On a SQL store these loads share queries, whose row limit falls in and between the streams.
onStores({}, (harness) => {
  test.each([
    { name: 'short streams', lengths: Array.from({ length: 150 }, (_, index) => index % 4) },
    { name: 'a limit inside a stream', lengths: [3, 1500, 0, 900, 2, 2500] },
    { name: 'a limit at the end of a stream', lengths: [1000, 1000, 1, 0] },
  ])('loads that start together each get their whole stream: $name', async ({ lengths }) => {
    const { uow, counters } = harness.open();
    const idOf = (index: number) => `${String(index).padStart(3, '0')} "{é}",\\`;
    await uow.run(() => {
      lengths.forEach((length, index) =>
        counters.add(Counter.with(idOf(index), ...Array<number>(length).fill(index + 1))),
      );
    });

    const twice = [...lengths.keys(), ...lengths.keys()];
    const loaded = await Promise.all(twice.map((index) => counters.find(idOf(index))));
    expect(loaded.map((counter) => counter?.state.total ?? 0)).toEqual(
      twice.map((index) => lengths[index]! * (index + 1)),
    );
  });
});

onStores({ server: true }, (harness) => {
  test('a unit that begins while it loads does not wait for its own connection', async () => {
    const { uow, counters, carts, write, rows } = harness.open({
      storeOptions: { poolSize: 1, lockTimeout: 2000 },
    });
    await uow.run(() => {
      counters.add(Counter.with('short', 1));
      counters.add(Counter.with('long', ...Array<number>(2500).fill(1)));
      carts.add(new Cart('1'));
    });
    for (const [id, load] of [
      () => counters.get('short'),
      () => Promise.all([counters.get('long'), counters.get('short')]),
      () => carts.get('1'),
    ].entries()) {
      await uow.run(() => Promise.all([load(), write(id)]));
    }
    expect(await rows()).toEqual([0, 1, 2]);
  });
});
