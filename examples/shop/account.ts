import { EventSourcedAggregate } from 'aftercommit/domain';

export type AccountEvent =
  | { type: 'AccountOpened'; data: { limitCents: number } }
  | { type: 'AccountCharged'; data: { invoiceNumber: number; cents: number } };

interface AccountState {
  readonly limitCents: number;
  readonly owedCents: number;
}

export class OverLimitError extends Error {}

/** What a customer owes. It is event-sourced: its events are all that is stored. */
export class Account extends EventSourcedAggregate<AccountEvent, AccountState> {
  static readonly type = 'account';

  static open(customer: string, limitCents: number): Account {
    const account = new Account(customer);
    account.record({ type: 'AccountOpened', data: { limitCents } });
    return account;
  }

  charge(invoiceNumber: number, cents: number): void {
    if (this.state.owedCents + cents > this.state.limitCents) {
      throw new OverLimitError(`${cents} cents would take ${this.id} over the credit limit.`);
    }
    this.record({ type: 'AccountCharged', data: { invoiceNumber, cents } });
  }

  protected initialState(): AccountState {
    return { limitCents: 0, owedCents: 0 };
  }

  protected evolve(state: AccountState, event: AccountEvent): AccountState {
    switch (event.type) {
      case 'AccountOpened':
        return { ...state, limitCents: event.data.limitCents };
      case 'AccountCharged':
        return { ...state, owedCents: state.owedCents + event.data.cents };
    }
  }
}
