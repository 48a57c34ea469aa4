export { memory } from '../infra/stores/memory/store.js';
export { given } from './given.js';
export { withRollback } from './with-rollback.js';
