const assert = require("node:assert/strict");
const { after, test } = require("node:test");
const { default: postgres } = require("postgres");

let onNotice = () => {};
const sql = postgres(process.env.DATABASE_URL, { max: 3, onnotice: (notice) => onNotice(notice) });
after(() => sql.end());

test("a transaction is pipelined, and a savepoint contains an error", async () => {
  await sql`CREATE TABLE t (a int PRIMARY KEY, tags text[], facts jsonb)`;
  await sql.begin((sql) => [1, 2, 3].map((a) => sql`INSERT INTO t VALUES (${a}, ${["x", "y z"]}, ${sql.json({ a })})`));
  await sql.begin(async (sql) => {
    await assert.rejects(sql.savepoint((sql) => sql`INSERT INTO t VALUES (1)`), { constraint_name: "t_pkey" });
    await sql`DELETE FROM t WHERE a IN ${sql([2, 3])}`;
  });
  assert.deepEqual([...(await sql`SELECT * FROM t`)], [{ a: 1, tags: ["x", "y z"], facts: { a: 1 } }]);
});

test("a statement is prepared again after a schema change", async () => {
  const own = await sql.reserve();
  const columns = async () => (await own`SELECT * FROM t WHERE a = ${1}`).columns.length;
  assert.equal(await columns(), 3);
  await sql`ALTER TABLE t DROP tags`;
  assert.equal(await columns(), 2);
  own.release();
});

test("a cursor gives rows in batches", async () => {
  const sizes = [];
  await sql`SELECT generate_series(1, 5)`.cursor(2, (rows) => sizes.push(rows.length));
  assert.deepEqual(sizes, [2, 2, 1]);
});

test("a running statement is cancelled", async () => {
  const endless = sql`DO $$ BEGIN RAISE NOTICE 'running'; PERFORM pg_sleep(3600); END $$`;
  onNotice = () => endless.cancel();
  await assert.rejects(endless, { code: "57014" });
});

test("notifications are heard", async () => {
  const heard = new Promise((resolve) => sql.listen("news", resolve, () => sql.notify("news", "extra")));
  assert.equal(await heard, "extra");
});
