export { otel } from './infra/telemetry/otel.js';
