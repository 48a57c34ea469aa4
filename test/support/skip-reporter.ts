import type { Reporter, TestModule } from 'vitest/node';
import { CHROMIUM } from './browser.js';

const SERVERS = ['POSTGRES_URL', 'MYSQL_URL', 'REDIS_URL', 'NATS_URL', 'AMQP_URL'];

/** Says what was skipped for want of a server, and fails the run for it if REQUIRE_SERVERS is set. */
export class SkipReporter implements Reporter {
  constructor(private readonly withoutFaults: boolean) {}

  onTestRunEnd(modules: readonly TestModule[]): void {
    if (this.withoutFaults)
      console.log('Left out the slow fault tests: `npm test -- test/faults` runs them.');
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    if (skipped.length === 0) return;
    const missing = SERVERS.filter((name) => !process.env[name]);
    const reason =
      missing.length > 0 ? ` Set ${missing.join(', ')} to run those that need a server.` : '';
    console.log(`Skipped ${skipped.length} tests.${reason}`);
    if (!CHROMIUM) console.log('Those in a browser need Chromium, on PATH or in CHROMIUM_PATH.');
    if (!process.env.REQUIRE_SERVERS) return;
    for (const test of skipped)
      console.error(`Must not be skipped: ${test.module.moduleId} > ${test.fullName}`);
    process.exitCode = 1;
  }
}
