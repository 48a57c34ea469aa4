export const CREATE_BALANCES =
  'create table if not exists balances (id varchar(64) primary key, balance integer not null)';
export const TOTAL_BALANCE = 'select sum(balance) as total from balances';
