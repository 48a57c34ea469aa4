// The bundle has these in place of the globals of the same names.
import { world } from '../scheduler.js';
import timers from './timers.js';

export { performance } from './system.js';
export { clearTimeout, setImmediate, setTimeout } from './timers.js';

const now = () => world.date;
const random = () => world.random.next();
const pid = 1;
const withTimers = Object.assign(Object.create(global) as object, timers);

export { now as 'Date.now', pid as 'process.pid', random as 'Math.random' };
export { withTimers as 'globalThis' };
