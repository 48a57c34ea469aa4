import { EventSourcedAggregate } from 'aftercommit/domain';

export type WalletEvent =
  | { type: 'WalletOpened'; data: { owner: string } }
  | { type: 'Deposited'; data: { cents: number } }
  | { type: 'Withdrawn'; data: { cents: number } };

interface WalletState {
  readonly owner: string;
  readonly cents: number;
}

export class InsufficientFundsError extends Error {}

export class Wallet extends EventSourcedAggregate<WalletEvent, WalletState> {
  static readonly type = 'wallet';

  static open(id: string, owner: string): Wallet {
    const wallet = new Wallet(id);
    wallet.record({ type: 'WalletOpened', data: { owner } });
    return wallet;
  }

  deposit(cents: number): void {
    this.record({ type: 'Deposited', data: { cents } });
  }

  withdraw(cents: number): void {
    if (cents > this.state.cents) {
      throw new InsufficientFundsError(`The wallet holds only ${this.state.cents} cents.`);
    }
    this.record({ type: 'Withdrawn', data: { cents } });
  }

  protected initialState(): WalletState {
    return { owner: '', cents: 0 };
  }

  protected evolve(state: WalletState, event: WalletEvent): WalletState {
    switch (event.type) {
      case 'WalletOpened':
        return { ...state, owner: event.data.owner };
      case 'Deposited':
        return { ...state, cents: state.cents + event.data.cents };
      case 'Withdrawn':
        return { ...state, cents: state.cents - event.data.cents };
    }
  }
}
