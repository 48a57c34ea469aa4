import { EventSourcedAggregate } from 'aftercommit/domain';

export type ShowEvent =
  | { type: 'ShowScheduled'; data: { seats: number } }
  | { type: 'SeatBooked'; data: { guest: string } };

interface ShowState {
  readonly seatsLeft: number;
}

export class SoldOutError extends Error {}

export class Show extends EventSourcedAggregate<ShowEvent, ShowState> {
  static readonly type = 'show';

  static schedule(id: string, seats: number): Show {
    const show = new Show(id);
    show.record({ type: 'ShowScheduled', data: { seats } });
    return show;
  }

  book(guest: string): void {
    if (this.state.seatsLeft === 0) throw new SoldOutError();
    this.record({ type: 'SeatBooked', data: { guest } });
  }

  protected initialState(): ShowState {
    return { seatsLeft: 0 };
  }

  protected evolve(state: ShowState, event: ShowEvent): ShowState {
    return { seatsLeft: event.type === 'ShowScheduled' ? event.data.seats : state.seatsLeft - 1 };
  }
}
