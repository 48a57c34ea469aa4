export default {
  // One copy for all of the application's bundles, so that `instanceof` holds for its errors.
  serverExternalPackages: ['aftercommit', 'drizzle-orm'],
};
