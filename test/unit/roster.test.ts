import { describe, expect, test } from 'vitest';
import { Roster } from '../../src/infra/support/roster.js';

describe('a roster', () => {
  test.each([
    [0, 1, 2],
    [2, 1, 0],
    [1, 0, 2],
    [1, 2, 0],
  ])('keeps its order while %i, %i and %i leave in turn', (...leaving) => {
    const roster = new Roster<number>();
    let left = [0, 1, 2];
    const places = left.map((item) => roster.add(item));
    for (const item of leaving) {
      expect(roster.isEmpty).toBe(false);
      roster.remove(places[item]!);
      expect(roster.items).toEqual((left = left.filter((each) => each !== item)));
    }
    expect(roster.isEmpty).toBe(true);
  });

  test('loses nothing to a place that was left before, or that is in another', () => {
    const roster = new Roster<string>();
    const place = roster.add('a');
    roster.remove(place);
    roster.add('b');
    roster.remove(place);
    roster.remove(new Roster<string>().add('c'));
    expect(roster.items).toEqual(['b']);
  });
});
