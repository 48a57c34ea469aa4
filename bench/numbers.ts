/** A query that any SQL database answers with the numbers below `count`, a power of ten, as `n`. */
export function numbers(count: number): string {
  const digits = Array.from({ length: 10 }, (_, digit) => `select ${digit} as n`).join(' union ');
  const places = Array.from({ length: Math.log10(count) }, (_, place) => place);
  const number = places.map((place) => `d${place}.n * ${10 ** place}`).join(' + ');
  return `select ${number} as n from ${places.map((place) => `(${digits}) as d${place}`).join(', ')}`;
}
