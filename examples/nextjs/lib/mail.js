export function sendConfirmation({ aggregateId, data }) {
  console.log(`Confirmed order ${aggregateId} for ${JSON.stringify(data.customer)}`);
}
