/** Says which servers are left out, and refuses to leave any out when REQUIRE_SERVERS is set. */
export default function setup(): () => void {
  const missing = ['POSTGRES_URL', 'MYSQL_URL', 'REDIS_URL'].filter((name) => !process.env[name]);
  if (missing.length > 0 && process.env.REQUIRE_SERVERS)
    throw new Error(`Not set: ${missing.join(', ')}`);
  return () => {
    if (missing.length > 0) console.log(`Skipped the tests that need ${missing.join(', ')}.`);
  };
}
