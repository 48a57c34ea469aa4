import { expect, test } from 'vitest';
import { installCli } from '../support/cli.js';
import { Cart } from '../support/domain.js';
import { fill, openShop, prune } from '../support/forgetting.js';
import { onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { BEGINNING, eventually, takeErrors } from '../support/subscriptions.js';

const cli = installCli();

onStores({ sql: true }, (harness) => {
  test('an event without data has an empty cell in the table', async () => {
    const { uow, carts } = harness.open();
    const cart = new Cart('1');
    cart.abandon();
    await uow.run(() => carts.add(cart));
    expect((await cli.run('events', harness.database.address)).stdout).toMatch(/ Abandoned *\n$/);
  });

  test('a pruned log shows only what is left, and is not counted by its positions', async () => {
    const app = openShop(harness);
    await app.add('c', 1);
    await fill(app, ['a'], 2);
    await prune(app);
    const { address } = harness.database;
    const { stdout } = await cli.run('events', address, '--last', '1', '--json');
    expect(JSON.parse(stdout)).toMatchObject({ position: 1 });
    expect((await cli.run('status', address)).stdout).toMatch(/^Log: pruned, ends at position 3/);
  });

  test('status names the event that a handler is stuck on', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const release = latch();
    app.uow.subscribe('mail', () => release.opened, { ...BEGINNING, lease: 1000 });
    await eventually(() => expect(takeErrors(app)).toHaveLength(1));
    await eventually(async () => {
      const { stdout } = await cli.run('status', harness.database.address);
      expect(stdout).toMatch(/Stuck: mail has been handling event \S+ of counter a for \d+s/);
    });
    release.open();
  });
});
