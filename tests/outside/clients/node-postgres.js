const assert = require("node:assert/strict");
const { once } = require("node:events");
const { Readable } = require("node:stream");
const { text } = require("node:stream/consumers");
const { pipeline } = require("node:stream/promises");
const { after, test } = require("node:test");
const { Pool } = require("pg");
const copy = require("pg-copy-streams");

const pool = new Pool({ connectionString: process.env.DATABASE_URL, max: 4 });
after(() => pool.end());

async function withClient(body) {
  const client = await pool.connect();
  await body(client).finally(() => client.release());
}

test("values come back as they went", async () => {
  const values = [Buffer.from([0, 255]), new Date(1e12), { a: [1, null] }, ["x,y", null], "12345678901234567890.10"];
  const sql = "SELECT $1::bytea, $2::timestamptz, $3::jsonb, $4::text[], $5::numeric";
  assert.deepEqual((await pool.query({ text: sql, values, rowMode: "array" })).rows, [values]);
});

test("a pool shares work, and errors have their fields", async () => {
  await pool.query("CREATE TABLE t (a int PRIMARY KEY)");
  const insert = (a) => pool.query({ name: "insert", text: "INSERT INTO t VALUES ($1)", values: [a] });
  await Promise.all([1, 2, 3, 4, 5, 6].map(insert));
  await pool.query("ALTER TABLE t ADD b text DEFAULT 'new'");
  await assert.rejects(insert(1), { code: "23505", table: "t", constraint: "t_pkey" });
  await assert.rejects(pool.query("SELECT a, c FROM t"), { code: "42703", position: "11" });
  assert.equal((await pool.query("UPDATE t SET b = 'old'")).rowCount, 6);
});

test("COPY streams both ways", () =>
  withClient(async (client) => {
    await client.query("CREATE TABLE c (a int, b text)");
    await pipeline(Readable.from(["1\tsplit ac", "ross\n2\t\\N\n"]), client.query(copy.from("COPY c FROM STDIN")));
    assert.equal(await text(client.query(copy.to("COPY c TO STDOUT CSV"))), "1,split across\n2,\n");
  }));

test("notifications reach an idle client", () =>
  withClient(async (client) => {
    await client.query("LISTEN news");
    const [[heard]] = await Promise.all([once(client, "notification"), pool.query("NOTIFY news, 'extra'")]);
    assert.equal(heard.payload, "extra");
  }));
