// Builds as tsdown.config.ts says. tsdown's own command warns on Node 20 that its next minor version
// will need Node 22, which package.json's range already keeps out.
import { build } from 'tsdown';

await build({ logLevel: process.argv.includes('--quiet') ? 'warn' : 'info' });
